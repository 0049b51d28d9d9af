// A retest under control: the strip that every screen shows, and the engineer's choice of MVs.

import { post } from "./api.js";
import { ask } from "./commands.js";
import { byId, element, fill, setText } from "./dom.js";
import { duration } from "./format.js";
import { live } from "./live.js";

const MOST_NAMED = 6;
const DOING = {
  moving: "Making test moves",
  yielding: "Giving way to an upset: test moves are paused",
  "no room": "Waiting: the limits leave no room for test moves",
};
const START =
  "Control goes on, within every limit, and the CVs will move about inside their zones. The test gives way " +
  "to an upset, and ends by itself. Any operator can stop it.";
const STOP = "The test moves end. The controller stays in control.";

const picked = new Map(); // what the engineer has ticked or cleared; the other MVs follow the audit
let advised = [];

const chosen = () => live.state.retest.testable.filter((name) => picked.get(name) ?? advised.includes(name));

function listed(names) {
  const more = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

export function showRetest() {
  const { retest, period } = live.state;
  byId("retest").hidden = !retest.on;
  if (!retest.on) return;
  const left = duration((retest.longest - retest.samples) * period);
  setText(byId("retest-doing"), DOING[retest.state] ?? "No test moves just now");
  setText(byId("retest-about"), `Of ${listed(retest.mvs)} · started by ${retest.who} · ends within ${left}`);
}

function choice([name, checked]) {
  const box = Object.assign(element("input"), { type: "checkbox", checked });
  box.onchange = () => {
    picked.set(name, box.checked);
    offerRetest(advised);
  };
  return element("label", "", box, name);
}

function hindrance() {
  const { retest, mode } = live.state;
  if (retest.on) return "A retest is on.";
  if (!retest.testable.length) return "No MV can be tested.";
  if (mode !== "control") return "A retest needs the mode control.";
  if (live.session.role !== "engineer") return "An engineer can start one.";
  return chosen().length ? "" : "Choose the MVs to test.";
}

/** `mvs` are those that the audit advises. */
export function offerRetest(mvs) {
  advised = mvs;
  const { testable, ending, on } = live.state.retest;
  setText(byId("retest-advice"), mvs.length ? `The audit advises a test of ${mvs.join(", ")}.` : "");
  const boxes = () => testable.map((name) => choice([name, picked.get(name) ?? mvs.includes(name)]));
  fill(byId("retest-mvs"), [testable, mvs], boxes);
  byId("retest-mvs").hidden = byId("retest-start").hidden = on || live.session.role !== "engineer";
  byId("retest-start").disabled = Boolean(live.doubt || hindrance());
  setText(byId("retest-note"), [hindrance(), ending && `The last one ended: ${ending}.`].filter(Boolean).join(" "));
}

byId("retest-start").onclick = () => {
  const mvs = chosen();
  const text = `The controller will add test moves to ${mvs.join(", ")}. ${START}`;
  ask({ title: "Start a retest?", text, takesNote: true, send: (note) => post("retest/start", { mvs, note }) });
};
byId("retest-stop").onclick = () =>
  ask({ title: "Stop the retest?", text: STOP, takesNote: true, send: (note) => post("retest/stop", { note }) });
