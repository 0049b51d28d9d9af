// A trend for each variable. Only those on the screen are fetched and drawn.

import { get, whyNot } from "./api.js";
import { draw, figure, fromNow } from "./chart.js";
import { arrange, byId, element, fill, setText } from "./dom.js";
import { KINDS, duration, reading, statusOf, withUnit } from "./format.js";
import { live } from "./live.js";
import { isWanted, onSelection, pinned } from "./selection.js";

const WINDOWS = [30, 120, 480, 2000]; // samples
const FIRST_WINDOW = 120;
const NAMES_IN_A_REQUEST = 20;
// After drawing, rest three times as long: the browser may share its computer with the controller.
const REST_FACTOR = 3;
const LONGEST_REST_MS = 5000;

const cards = new Map();
const cardOf = new WeakMap(); // by its node, as the detail has a card of its own
const onScreen = new Set();
let drawing = false;
let askedAgain = false;
let restUntil = 0;
let horizon = 0; // the longest future seen, so that all trends share one time axis

const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const card = cardOf.get(target);
    if (!card) continue;
    if (isIntersecting) {
      onScreen.add(card);
    } else {
      onScreen.delete(card);
      card.clear(); // or it would come back into view with an old picture
    }
  }
  drawTrends();
});

export class Card {
  /** `onHint` is told why the plan ends short of its target. */
  constructor({ name, kind }, onHint = (hint) => (this.node.title = hint)) {
    this.name = name;
    this.onHint = onHint;
    this.status = element("span");
    this.value = element("span", "number value");
    this.description = element("small", "description");
    const title = [element("strong", "", name), element("small", "", KINDS[kind]), this.description];
    Object.assign(this, figure(...title, this.status, this.value));
    this.node.dataset.name = name;
    cardOf.set(this.node, this);
    watcher.observe(this.node);
  }

  remove() {
    watcher.unobserve(this.node);
    cardOf.delete(this.node);
    onScreen.delete(this);
    this.clear();
    this.node.remove();
  }

  caption(variable) {
    const { words, level } = statusOf(variable);
    setText(this.status, level ? words : "");
    this.status.className = level;
    setText(this.description, variable.description);
    this.description.title = variable.description;
    setText(this.value, withUnit(reading(variable.value, variable.range), variable.unit));
    this.node.hidden = !(pinned.has(this.name) || isWanted(variable));
  }

  /** Everything that the picture depends on. */
  get wanted() {
    const { low, high } = live.variables.get(this.name);
    const { clientWidth, clientHeight } = this.chart;
    return [live.state.time, byId("window").value, low, high, clientWidth, clientHeight].join();
  }

  clear() {
    if (this.drawn) Plotly.purge(this.chart);
    this.drawn = null;
  }

  draw(times, trend, span) {
    this.onHint(trend.short_of_target); // first, as it may take room from the chart
    const variable = live.variables.get(this.name);
    const lines = { past: { times, values: trend.values }, future: fromNow(trend.values.at(-1), trend.future) };
    // A limit that was just changed holds from now on, though no cycle has seen it yet.
    const [low, high] = ["low", "high"].map((side) => [...trend[side], variable[side], variable[side]]);
    const zone = { times: [...times, 0, span[1]], low, high };
    return draw(this.chart, variable, { lines, zone, target: trend.target, span });
  }
}

export function showTrends() {
  if (!live.state) return;
  showWindows(live.state.sample_time);
  for (const [name, card] of cards) {
    if (live.variables.has(name)) continue;
    card.remove();
    cards.delete(name);
  }
  for (const [name, variable] of live.variables) {
    if (!cards.has(name)) cards.set(name, new Card(variable));
    cards.get(name).caption(variable);
  }
  const names = [...new Set([...pinned, ...cards.keys()])].filter((name) => cards.has(name));
  arrange(byId("trends"), names.map((name) => cards.get(name).node));
  drawTrends();
}

function showWindows(sampleTime) {
  const chosen = Number(byId("window").value) || FIRST_WINDOW;
  const option = (samples) => new Option(duration(samples * sampleTime), samples, false, samples === chosen);
  fill(byId("window"), sampleTime, () => WINDOWS.map(option));
}

/** One pass at a time, so that a slow computer draws less often and never builds a queue. */
async function drawTrends() {
  askedAgain = drawing;
  if (drawing || !live.state || document.hidden) return;
  drawing = true;
  try {
    const started = performance.now();
    const resting = started < restUntil; // an empty chart does not wait
    const due = [...onScreen].filter((card) => (resting ? !card.drawn : card.drawn !== card.wanted));
    if (!due.length) return;
    while (due.length) await fetchAndDraw(due.splice(0, NAMES_IN_A_REQUEST));
    const ended = performance.now();
    if (!resting) restUntil = ended + Math.min(REST_FACTOR * (ended - started), LONGEST_REST_MS);
    setText(byId("trend-problem"), "");
  } catch (error) {
    setText(byId("trend-problem"), live.doubt ? "" : `The trends are not up to date. ${whyNot(error)}`);
  } finally {
    drawing = false;
  }
  if (askedAgain) setTimeout(drawTrends, 100);
}

async function fetchAndDraw(due) {
  const samples = Number(byId("window").value);
  const wanted = due.map((card) => card.wanted);
  const { times, trends } = await get("trends", [...due.map(({ name }) => ["name", name]), ["samples", samples]]);
  const past = samples * live.state.sample_time;
  for (const trend of trends) horizon = Math.max(horizon, trend.future?.times.at(-1) ?? 0);
  for (const [index, trend] of trends.entries()) {
    const card = due[index];
    if (!onScreen.has(card)) continue;
    await card.draw(times, trend, [-past, horizon || past / 20]);
    card.drawn = wanted[index];
    await new Promise((resolve) => setTimeout(resolve)); // let keys and clicks in
  }
}

byId("window").addEventListener("change", () => {
  for (const card of onScreen) card.clear();
  drawTrends();
});
onSelection(showTrends);
