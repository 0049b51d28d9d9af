// One chart. Plotly reads markup in its labels, so it gets no names or units: those go in the caption.

import { element } from "./dom.js";
import { significant, timeUnit } from "./format.js";

const INK = "#1d2023";
const FAINT = "#6b7075";
const ZONE = "rgba(110, 118, 126, 0.22)";
const EDGE = { color: "#b4b8bc", width: 1 }; // where the plan ends
const OPTIONS = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };
const LATER = 0.12; // of the time axis, added for the way from a plan's end to its target
const LINES = {
  past: { color: INK, width: 1.5 },
  future: { color: INK, width: 1.5, dash: "5px,3px" },
  rest: { color: INK, width: 1, dash: "1px,3px" },
  without: { color: FAINT, width: 2, dash: "2px,3px" },
  with: { color: INK, width: 2 },
};

export function figure(...caption) {
  const chart = element("div", "chart");
  return { chart, node: element("figure", "", element("figcaption", "", ...caption), chart) };
}

/** A prediction or a plan, joined to the present value. */
export function fromNow(value, future) {
  return { times: [0, ...(future?.times ?? [])], values: [value, ...(future?.values ?? [])] };
}

/** Wide enough for every number, and never so narrow that noise looks like an upset. */
function verticalRange(numbers, range) {
  const known = numbers.filter((number) => number != null);
  if (!known.length) return range ?? [0, 1];
  const low = known.reduce((a, b) => Math.min(a, b));
  const high = known.reduce((a, b) => Math.max(a, b));
  const least = range ? (range[1] - range[0]) / 50 : Math.abs(high) / 50 || 1;
  const half = 0.62 * Math.max(high - low, least);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** Round times up to the horizon, and none beyond it. */
function ticks(start, horizon) {
  const least = (horizon - start) / 5;
  if (!(least > 0)) return [0];
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(start / step);
  return Array.from({ length: Math.floor(horizon / step) - first + 1 }, (_, index) => (first + index) * step);
}

function zoneTraces(x, { low, high }, [bottom, top]) {
  if ([...low, ...high].every((limit) => limit == null)) return [];
  const far = top - bottom; // an open side of the zone runs off the chart
  const edge = { x, mode: "lines", line: { color: FAINT, width: 1, shape: "hv" }, hoverinfo: "skip" };
  return [
    { ...edge, name: "low", y: low.map((limit) => limit ?? bottom - far) },
    { ...edge, name: "high", y: high.map((limit) => limit ?? top + far), fill: "tonexty", fillcolor: ZONE },
  ];
}

/**
 * `lines` maps keys of LINES to {times, values}; `zone` is {times, low, high}; `span` is [start, end].
 * Times are plant seconds from now.
 */
export function draw(chart, { kind, range }, { lines, zone, target, span }) {
  const [unit, secondsInUnit] = timeUnit(Math.max(-span[0], span[1]));
  const inUnits = (times) => times.map((time) => time / secondsInUnit);
  const [start, horizon] = inUnits(span);
  const plan = lines.future ?? lines.with;
  const goesOn = target != null && plan.times.length > 1;
  const end = horizon + LATER * (horizon - start);
  const values = Object.values(lines).flatMap((line) => line.values);
  const vertical = verticalRange([...values, ...zone.low, ...zone.high, target], range);
  const hover = { hovertemplate: "%{y:.5~g}<extra></extra>" };

  const traces = zoneTraces([...inUnits(zone.times).slice(0, -1), end], zone, vertical);
  for (const [name, line] of Object.entries(lines)) {
    // A read-back shows what was held up to its sample, and a plan what will be held from it.
    const shape = kind !== "mv" ? "linear" : name === "past" ? "vh" : "hv";
    const style = { mode: "lines", line: { ...LINES[name], shape } };
    traces.push({ name, x: inUnits(line.times), y: line.values, ...style, ...hover });
  }
  if (goesOn) {
    // When it will arrive is not known, so this part has no times to show.
    const [x, y] = [[inUnits(plan.times).at(-1), end], [plan.values.at(-1), target]];
    traces.push({ name: "rest", x, y, mode: "lines", line: LINES.rest, hoverinfo: "skip" });
  }
  if (target != null) {
    const marker = { symbol: "diamond", size: 8, color: "white", line: { color: INK, width: 1.5 } };
    traces.push({ name: "target", x: [end], y: [target], mode: "markers", marker, cliponaxis: false, ...hover });
  }

  const axis = { fixedrange: true, gridcolor: "#e2e4e6", zeroline: false };
  const now = { zeroline: true, zerolinecolor: FAINT };
  const tickvals = ticks(start, horizon);
  const ticktext = tickvals.map((time) => (time ? `${significant(time).replace("-", "−")} ${unit}` : "now"));
  const layout = {
    width: chart.clientWidth,
    height: chart.clientHeight,
    margin: { l: 46, r: 18, t: 4, b: 20 },
    font: { family: getComputedStyle(chart).fontFamily, size: 11, color: "#44484c" },
    paper_bgcolor: "rgba(0, 0, 0, 0)",
    plot_bgcolor: "rgba(0, 0, 0, 0)",
    showlegend: false,
    shapes: [{ type: "line", x0: horizon, x1: horizon, yref: "paper", y0: 0, y1: 1, line: EDGE }],
    hovermode: "x",
    hoverlabel: { bgcolor: "white" },
    xaxis: { ...axis, ...now, range: [start, end], tickvals, ticktext, tickangle: 0 },
    yaxis: { ...axis, range: vertical, nticks: 5, ticklabelstandoff: 3, exponentformat: "e" },
  };
  return Plotly.react(chart, traces, layout, OPTIONS);
}
