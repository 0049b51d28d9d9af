// What a change would do: targets and trends, without it and with it.

import { draw, figure, fromNow } from "./chart.js";
import { byId, element, table } from "./dom.js";
import { KINDS, exact, reading, withUnit } from "./format.js";
import { live } from "./live.js";

const NOTICEABLE = 1e-3; // of a variable's range
const WORTH_A_WARNING = 5e-3; // likewise
const MOST_CHARTS = 6;
const PLANS_ARE_SHORT =
  "A plan holds only the next few moves. The fine dots from its end to the target are left to later cycles.";
const COLUMNS = [
  ["Name"],
  ["Now", "number"],
  ["Target without", "number"],
  ["Target with", "number value"],
  ["Unit", "unit"],
  ["With the change"],
];

export function clearPreview() {
  for (const chart of byId("preview").querySelectorAll(".chart")) Plotly.purge(chart);
  byId("preview").replaceChildren();
}

/** A CV can leave its zone on the way to a target that lies inside it. */
function excursions({ name, kind, unit, before, after }) {
  const { range } = live.variables.get(name);
  if (kind !== "cv" || !after.future || after.low === after.high) return [];
  const known = (outlook) => outlook.future?.values.filter((value) => value != null) ?? [];
  return Object.entries({ low: -1, high: 1 }).flatMap(([side, outward]) => {
    if (after[side] == null) return [];
    const furthest = (outlook) => Math.max(...known(outlook).map((value) => outward * value));
    const worseBy = furthest(after) - Math.max(outward * after[side], furthest(before));
    if (worseBy < WORTH_A_WARNING * (range[1] - range[0])) return [];
    const [peak, limit] = [reading(outward * furthest(after), range), exact(after[side])];
    return `${name} would reach ${withUnit(peak, unit)}, beyond its ${side} limit of ${withUnit(limit, unit)}.`;
  });
}

function consequences({ variables, warnings, given_up_before, given_up_after }) {
  const line = (level, word, text) => element("p", "", element("span", level, word), " ", text);
  const among = (list, { limit }) => list.some((other) => other.limit === limit);
  const lost = (one) => line("warning", among(given_up_before, one) ? "Still given up" : "Given up", one.reason);
  const regained = given_up_before.filter((one) => !among(given_up_after, one));
  return [
    ...[...warnings, ...variables.flatMap(excursions)].map((text) => line("warning", "Warning", text)),
    ...given_up_after.map(lost),
    ...regained.map(({ limit }) => line("value", "No longer given up:", limit)),
  ];
}

function row({ name, unit, value, before, after }) {
  const { range } = live.variables.get(name);
  return [name, ...[value, before.target, after.target].map((number) => reading(number, range)), unit, after.reason];
}

function legend() {
  const keys = { dotted: "without the change", solid: "with it", zone: "zone with it" };
  const spans = Object.entries(keys).map(([style, text]) => element("span", `key ${style}`, text));
  return element("div", "legend", ...spans, element("span", "", "◇ target with it"));
}

function drawEffect(chart, { name, value, before, after }) {
  const lines = { without: fromNow(value, before.future), with: fromNow(value, after.future) };
  const span = [0, Math.max(lines.without.times.at(-1), lines.with.times.at(-1))];
  const zone = { times: span, low: [after.low, after.low], high: [after.high, after.high] };
  return draw(chart, live.variables.get(name), { lines, zone, target: after.target, span });
}

export async function showPreview(summary, preview) {
  // The first is the variable that is being changed.
  const affected = preview.variables.filter(({ effect }, index) => index === 0 || effect >= NOTICEABLE);
  const charted = affected.filter(({ before, after }) => before.future || after.future).slice(0, MOST_CHARTS);
  const figures = charted.map(({ name, kind, unit }) =>
    figure(element("strong", "", name), element("small", "", KINDS[kind]), element("span", "number unit", unit)),
  );
  const charts = element("div", "charts", ...figures.map(({ node }) => node));
  const count = preview.variables.filter(({ effect }) => effect >= NOTICEABLE).length;
  const extent = `${count} of ${preview.variables.length} CVs and MVs would differ by 0.1 % of range or more.`;
  byId("preview").replaceChildren(
    element("p", "summary", summary),
    ...consequences(preview),
    element("p", "", `Computed on a copy of the controller at cycle ${preview.cycle}. ${extent}`),
    ...(figures.length ? [legend(), charts, element("p", "hint", PLANS_ARE_SHORT)] : []),
    table(COLUMNS, affected.map(row)),
  );
  byId("preview").focus(); // not the confirm button: a second Enter must not send the change
  await Promise.all(charted.map((effect, index) => drawEffect(figures[index].chart, effect)));
}
