// The variable that was chosen in the overview: its numbers, its sentence and its trend.

import { summaryOf } from "./bar.js";
import { byId, setText } from "./dom.js";
import { mayChange, openEditor } from "./editor.js";
import { KINDS, aboutOf, statusOf } from "./format.js";
import { live } from "./live.js";
import { announce, onSelection } from "./selection.js";
import { Card } from "./trends.js";

let card = null;

export const chosenName = () => card?.name;

export function toggleDetail(name) {
  const again = name === chosenName();
  card?.remove();
  card = again ? null : new Card(live.variables.get(name), (hint) => setText(byId("detail-hint"), hint));
  setText(byId("detail-hint"), "");
  if (card) byId("detail-trend").append(card.node);
  announce();
}

export function showDetail() {
  if (card && !live.variables.has(card.name)) return toggleDetail(card.name);
  byId("detail").hidden = !card;
  byId("sentences-panel").hidden = Boolean(card);
  if (!card) return;
  const variable = live.variables.get(card.name);
  const { words, level } = statusOf(variable);
  setText(byId("detail-title"), `${KINDS[variable.kind]} ${variable.name}`);
  setText(byId("detail-status"), words);
  byId("detail-status").className = level;
  setText(byId("detail-about"), aboutOf(variable));
  setText(byId("detail-numbers"), summaryOf(variable));
  setText(byId("detail-reason"), variable.reason ?? "");
  Object.assign(byId("detail-change"), { hidden: variable.kind === "dv", disabled: !mayChange(variable) });
}

function close() {
  byId("bars").querySelector('[aria-pressed="true"]')?.focus();
  toggleDetail(card.name);
}

byId("detail-change").onclick = () => openEditor(card.name);
byId("detail-close").onclick = close;
byId("overview").onkeydown = (event) => void (event.key === "Escape" && card && close());
onSelection(showDetail);
