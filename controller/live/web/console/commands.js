// Choosing a mode, reloading and going back. Each is asked about before it is sent.

import { post, whyNotChanged } from "./api.js";
import { byId, element, fill, setText, table } from "./dom.js";
import { reading } from "./format.js";
import { live, refresh } from "./live.js";
import { requireLogin } from "./session.js";

const CONSEQUENCES = {
  off: "The controller will neither compute nor write moves. The set-points stay as they are.",
  advisory: "The controller will compute moves but not write them. The set-points stay as they are.",
  control: "The controller will write set-points to the plant from its next cycle.",
};
const RELOAD =
  "The configuration and the model are read from their files again. Operators' changes are kept where " +
  "they still apply. If anything is wrong, nothing changes.";

let question = null; // {title, text, send, takesNote, showsMoves, sending, problem}

export function ask(details) {
  if (!requireLogin()) return;
  question = details;
  setText(byId("question-title"), details.title);
  byId("question-note").value = "";
  byId("question-note-label").hidden = !details.takesNote;
  showQuestion();
  byId("question").showModal();
}

function askForMode(mode) {
  const expected = live.state.mode;
  // Asking for advisory again is how a pending resume is cancelled.
  const title = mode === expected ? `Stay in ${mode}?` : `Go from ${expected} to ${mode}?`;
  const send = (note) => post("mode", { mode, note, expected });
  ask({ title, text: CONSEQUENCES[mode], send, takesNote: true, showsMoves: mode === "control" });
}

function askToGoBack() {
  const text =
    `The model will be ${live.state.model.previous}, with the configuration that it had. Operators' changes ` +
    "are kept, and a retest ends. The files stay as they are: put them right before the next reload or restart.";
  ask({ title: "Go back to the previous model?", text, send: () => post("reload", { go_back: true }) });
}

function firstMoves() {
  if (live.state.mode === "off") return [element("p", "", "Choose advisory first to see the moves beforehand.")];
  const numbers = ["Now", "Next", "Target"].map((title) => [title, "number"]);
  const row = ({ name, value, next, target, range, unit }) => [
    name,
    ...[value, next, target].map((number) => reading(number, range)),
    unit,
  ];
  return [table([["MV"], ...numbers, ["Unit", "unit"]], live.state.mvs.map(row))];
}

function showQuestion() {
  const { text, showsMoves, sending, problem } = question;
  const moves = showsMoves && [live.state.mode, live.state.time];
  fill(byId("question-body"), [text, moves], () => [element("p", "", text), ...(moves ? firstMoves() : [])]);
  setText(byId("question-problem"), problem || (live.doubt ? `${live.doubt.title}: changes are blocked.` : ""));
  byId("question-confirm").disabled = Boolean(live.doubt || sending);
  byId("question-cancel").disabled = Boolean(sending);
}

async function confirm() {
  const asked = Object.assign(question, { sending: true, problem: "" });
  showQuestion();
  try {
    await asked.send(byId("question-note").value);
    if (asked === question) byId("question").close();
  } catch (error) {
    asked.problem = whyNotChanged(error);
    if (!byId("question").open) byId("question").showModal(); // a refusal must be seen
  }
  asked.sending = false;
  showQuestion();
  refresh();
}

export function showCommands() {
  const blocked = Boolean(live.doubt) || live.session.read_only;
  for (const button of byId("modes").children) {
    button.ariaPressed = !live.doubt && button.value === live.state.mode;
    button.disabled = blocked;
  }
  byId("reload").hidden = live.session.role !== "engineer";
  byId("go-back").hidden = byId("reload").hidden || !live.state.model.previous;
  for (const id of ["reload", "go-back", "retest-stop"]) byId(id).disabled = blocked;
  if (byId("question").open) showQuestion();
}

for (const button of byId("modes").children) button.onclick = () => askForMode(button.value);
byId("reload").onclick = () => ask({ title: "Reload the model?", text: RELOAD, send: () => post("reload") });
byId("go-back").onclick = askToGoBack;
byId("question-confirm").onclick = confirm;
byId("question-cancel").onclick = () => byId("question").close();
