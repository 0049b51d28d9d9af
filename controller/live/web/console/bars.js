// The overview: a bar for every variable, in as many columns as it takes to show them all at once.

import { Bar } from "./bar.js";
import { chosenName, toggleDetail } from "./detail.js";
import { arrange, byId, element, setText } from "./dom.js";
import { GROUP_TITLES, statusOf } from "./format.js";
import { live } from "./live.js";
import { isWanted, onSelection } from "./selection.js";

const ROW_PX = 18; // the least height of a row, as in the style sheet
const COLUMN_PX = 170; // and the least width of a column
const ALARMS_SHARE = 0.25; // of the window's height

const grid = byId("bars");
const bars = new Map();
const headings = new Map();

function barOf(variable) {
  if (!bars.has(variable.name)) {
    const bar = new Bar(variable.name);
    bar.node.onclick = () => toggleDetail(variable.name);
    bars.set(variable.name, bar);
  }
  const bar = bars.get(variable.name);
  bar.show(variable);
  bar.node.ariaPressed = variable.name === chosenName();
  return bar.node;
}

function headingOf(kind, all, wanted) {
  if (!headings.has(kind)) headings.set(kind, element("h2", "", `${GROUP_TITLES[kind]} `, element("small")));
  const abnormal = all.filter((variable) => statusOf(variable).urgency).length;
  const count = wanted.length < all.length ? `${wanted.length} of ${all.length}` : `${all.length}`;
  setText(headings.get(kind).lastChild, count + (abnormal ? ` · ${abnormal} abnormal` : ""));
  return headings.get(kind);
}

/** Leaves room for a flood of alarms, so that no bar changes its column when one comes. */
function fit() {
  if (!grid.clientWidth) return;
  const height = grid.offsetHeight + byId("alarms").offsetHeight - ALARMS_SHARE * innerHeight;
  const cells = [...grid.children];
  const mostRows = Math.max(Math.floor(height / ROW_PX), 1);
  const needed = Math.ceil(cells.length / mostRows);
  const columns = Math.max(Math.min(needed, Math.floor(grid.clientWidth / COLUMN_PX)), 1);
  let rows = Math.ceil(cells.length / columns);
  const headingAtFoot = () => cells.slice(0, -1).some((cell, index) => cell.matches("h2") && (index + 1) % rows === 0);
  while (rows < mostRows && headingAtFoot()) rows += 1;
  grid.style.setProperty("--columns", columns);
  grid.style.setProperty("--rows", rows);
}

/** Always in the configuration's order: the eye learns where each one is. */
export function showBars() {
  const nodes = Object.keys(GROUP_TITLES).flatMap((kind) => {
    const all = [...live.variables.values()].filter((variable) => variable.kind === kind);
    const wanted = all.filter(isWanted);
    return all.length ? [headingOf(kind, all, wanted), ...wanted.map(barOf)] : [];
  });
  for (const node of [...grid.children]) if (!nodes.includes(node)) node.remove();
  arrange(grid, nodes);
  fit();
}

new ResizeObserver(() => requestAnimationFrame(fit)).observe(grid);
onSelection(showBars);
