// The model in force, and its audit: a matrix of CVs by inputs, and the wrong channels in words.

import { get, whyNot } from "./api.js";
import { byId, element, fill, setText } from "./dom.js";
import { dateAndTime, duration, significant } from "./format.js";
import { live } from "./live.js";
import { offerRetest } from "./retest.js";
import { matchesFilter, onSelection } from "./selection.js";

const MOST_ROWS = 40;
const MOST_COLUMNS = 40;
const MOST_AT_A_GLANCE = 8; // rows or columns; with more, those with a wrong channel come first
const VERDICTS = { right: ["Right", ""], wrong: ["Wrong", "warning"], unknown: ["Unknown", "idle"] };

let audit = null;
let loading = false;

const isWrong = ({ verdict }) => verdict === "wrong";

async function load() {
  loading = true;
  try {
    audit = await get("audit");
    setText(byId("audit-problem"), "");
  } catch (error) {
    audit = null; // it may be of another model
    setText(byId("audit-problem"), live.doubt ? "" : `The audit cannot be shown. ${whyNot(error)}`);
  }
  loading = false;
  draw();
}

function cell(channel) {
  if (!channel) return element("td");
  const { verdict, gain_ratio, interval, text } = channel;
  const [words, level] = VERDICTS[verdict];
  const node = element("td", verdict, element("span", level, words));
  if (gain_ratio != null) {
    const ends = interval.map((end) => significant(end, 3)).join(" to ");
    node.append(" ", element("span", "number", `× ${significant(gain_ratio, 3)}`), element("small", "", ends));
  }
  node.title = text;
  return node;
}

/** The outputs or the inputs of these channels, which have the wrong ones first. */
function namesOf(channels, side) {
  const present = new Set(channels.map((channel) => channel[side]));
  const inOrder = [...live.variables.keys()].filter((name) => present.has(name));
  if (inOrder.length <= MOST_AT_A_GLANCE) return inOrder;
  return [...new Set([...channels.filter(isWrong).map((channel) => channel[side]), ...inOrder])];
}

function matrix() {
  const wanted = new Set([...live.variables.values()].filter(matchesFilter).map(({ name }) => name));
  const channels = audit.channels.filter(
    (each) => (wanted.has(each.output) || wanted.has(each.input)) && (isWrong(each) || !byId("abnormal-only").checked),
  );
  const rows = new Map(namesOf(channels, "output").slice(0, MOST_ROWS).map((name) => [name, new Map()]));
  const inRows = channels.filter(({ output }) => rows.has(output));
  for (const channel of inRows) rows.get(channel.output).set(channel.input, channel);
  const inputs = namesOf(inRows, "input").slice(0, MOST_COLUMNS);

  const shown = inRows.filter(({ input }) => inputs.includes(input)).length;
  const some = `${shown} of ${audit.channels.length} channels are shown: filter by name for others.`;
  const empty = "An empty cell has no channel in the model.";
  setText(byId("matrix-note"), [shown < audit.channels.length ? some : empty, ...audit.notes].join(" "));
  if (!shown) return [];
  const heading = (scope, ...content) => Object.assign(element("th", "", ...content), { scope });
  const column = (name) => heading("col", name, live.variables.get(name)?.kind === "dv" ? " (DV)" : "");
  const head = element("thead", "", element("tr", "", heading("col", "CV"), ...inputs.map(column)));
  const row = ([name, own]) => element("tr", "", heading("row", name), ...inputs.map((input) => cell(own.get(input))));
  return [element("table", "", head, element("tbody", "", ...[...rows].map(row)))];
}

function wrongChannels() {
  const wrong = audit.channels.filter(isWrong).map(({ text }) => element("li", "", text));
  if (wrong.length) return [element("ol", "", ...wrong)];
  const unknown = audit.channels.filter(({ verdict }) => verdict === "unknown").length;
  const doubt = unknown ? ` The data cannot tell for ${unknown} of ${audit.channels.length} channels.` : "";
  return [element("p", "hint", `None is found.${doubt}`)];
}

function draw() {
  const { model, time, age } = live.state;
  setText(byId("in-force"), model.name);
  setText(byId("previous"), model.previous ? `Before it: ${model.previous}` : "");
  offerRetest(audit?.mvs_to_test ?? []);
  if (audit?.time == null) {
    const why = audit ? `There is no audit: ${audit.why_none}.` : "";
    fill(byId("matrix"), why, () => [element("p", "", why)]);
    fill(byId("wrong"), null, () => [element("p", "hint", "Not known.")]);
    for (const id of ["audit-age", "matrix-note"]) setText(byId(id), "");
    return;
  }
  const seconds = Math.max(Math.round(time + age - audit.time), 1); // by the controller's clock
  setText(byId("audit-age"), `of ${audit.samples} samples, at ${dateAndTime(audit.time)}, ${duration(seconds)} ago`);
  fill(byId("matrix"), [audit.time, byId("filter").value, byId("abnormal-only").checked], matrix);
  fill(byId("wrong"), audit.time, wrongChannels);
}

export function showAudit() {
  if (byId("model").hidden || !live.state) return;
  if (!loading && (audit?.time == null || audit.time !== live.state.model.audited)) load();
  draw();
}

onSelection(showAudit);
byId("screens").addEventListener("click", showAudit);
