// Which variables the operator wants to see, in the overview, the tables and the trends alike.

import { byId } from "./dom.js";
import { statusOf } from "./format.js";

const changes = new EventTarget();
export const pinned = new Set();

export const onSelection = (listener) => changes.addEventListener("change", listener);
export const announce = () => changes.dispatchEvent(new Event("change"));

/** The filter is a list of parts of names or descriptions, any of which may match. */
export function matchesFilter(variable) {
  const parts = byId("filter").value.toLowerCase().split(/[\s,]+/).filter(Boolean);
  const text = `${variable.name} ${variable.description}`.toLowerCase();
  return !parts.length || parts.some((part) => text.includes(part));
}

export function isWanted(variable) {
  return (!byId("abnormal-only").checked || statusOf(variable).urgency > 0) && matchesFilter(variable);
}

export function inOrder(variables) {
  if (!byId("abnormal-first").checked) return variables;
  return [...variables].sort((a, b) => statusOf(b).urgency - statusOf(a).urgency);
}

export function togglePin(name) {
  if (!pinned.delete(name)) pinned.add(name);
  announce();
}

for (const id of ["filter", "abnormal-only", "abnormal-first"]) byId(id).addEventListener("input", announce);

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input") || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  byId("filter").select();
  byId("filter").focus();
});
