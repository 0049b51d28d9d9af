// The tables of CVs, MVs, constraints and DVs. Rows are made once and then updated in place.

import { arrange, byId, element, setText, tableHead } from "./dom.js";
import { mayChange, openEditor } from "./editor.js";
import { GROUP_TITLES, aboutOf, exact, reading, significant, statusOf } from "./format.js";
import { live } from "./live.js";
import { inOrder, isWanted, onSelection, pinned, togglePin } from "./selection.js";

const HOLD_ORDER_MS = 4000; // rows stay put for so long after the pointer or a key was at work among them

const measured = (key) => (variable) => reading(variable[key], variable.range);
const VALUE = ["Value", "number value", measured("value")];
const UNIT = ["Unit", "unit", (variable) => variable.unit];
const LIMITS = [
  ["Low", "number", (variable) => exact(variable.low)],
  ["High", "number", (variable) => exact(variable.high)],
  ["Target", "number", measured("target")],
];
const MISFIT = ["Misfit", "number", (cv) => cv.model_health?.toFixed(1) ?? significant(null)];
const NEXT = ["Next", "number", measured("next")];
const GROUPS = {
  cv: [VALUE, UNIT, ...LIMITS, MISFIT],
  mv: [VALUE, UNIT, ...LIMITS, NEXT],
  constraint: [VALUE, UNIT, ...LIMITS],
  dv: [VALUE, UNIT],
};
const MOST_COLUMNS = 6;
const BLANK = ["", "", () => ""]; // keeps the columns of all tables in line

class Row {
  constructor({ name, kind }, columns) {
    this.columns = columns;
    this.cells = columns.map(([, className]) => element("td", className));
    this.pin = element("button", "pin", name);
    this.pin.title = "Keep its trend first";
    this.pin.onclick = () => togglePin(name);
    this.description = element("small", "description");
    this.change = element("button", "", "Change");
    this.change.ariaLabel = `Change ${name}`;
    this.change.onclick = () => openEditor(name);
    this.status = element("span");
    this.reason = element("td");
    this.reason.colSpan = columns.length + 3;
    const ends = [element("td", "status", this.status), element("td", "", kind === "dv" ? "" : this.change)];
    const values = element("tr", "", element("th", "", this.pin, this.description), ...this.cells, ...ends);
    this.node = element("tbody", "", values, element("tr", "reason", this.reason));
    this.node.dataset.name = name;
  }

  show(variable) {
    this.columns.forEach(([, , text], index) => setText(this.cells[index], text(variable)));
    const { words, level } = statusOf(variable);
    setText(this.status, words);
    setText(this.description, aboutOf(variable));
    this.description.title = aboutOf(variable);
    this.status.className = level;
    setText(this.reason, variable.reason ?? "");
    this.reason.parentNode.hidden = !variable.reason;
    this.pin.ariaPressed = pinned.has(variable.name);
    this.change.disabled = !mayChange(variable);
    this.node.hidden = !isWanted(variable);
  }
}

class Table {
  constructor(kind, columns) {
    const title = GROUP_TITLES[kind];
    this.kind = kind;
    this.columns = [...columns, ...Array(MOST_COLUMNS - columns.length).fill(BLANK)];
    this.rows = new Map();
    this.count = element("small");
    this.abnormal = element("span");
    const heading = element("h2", "", `${title} `, this.count);
    const head = tableHead([[heading], ...this.columns, ["Status", "status"], [this.abnormal, "change"]]);
    this.table = element("table", "variables", head);
    this.table.ariaLabel = title;
    this.node = element("section", "", element("div", "scroll", this.table));
    this.node.id = `${kind}s`;
    this.node.hidden = true;
  }

  show(mayReorder) {
    const variables = [...live.variables.values()].filter(({ kind }) => kind === this.kind);
    if (variables.length !== this.rows.size || variables.some(({ name }) => !this.rows.has(name))) {
      for (const row of this.rows.values()) row.node.remove();
      this.rows = new Map(variables.map((variable) => [variable.name, new Row(variable, this.columns)]));
      mayReorder = true;
    }
    if (mayReorder) arrange(this.table, inOrder(variables).map(({ name }) => this.rows.get(name).node));
    for (const variable of variables) this.rows.get(variable.name).show(variable);

    const wanted = variables.filter(isWanted).length;
    const abnormal = variables.filter((variable) => statusOf(variable).urgency).length;
    setText(this.count, wanted < variables.length ? `${wanted} of ${variables.length}` : `${wanted}`);
    setText(this.abnormal, abnormal ? `${abnormal} abnormal` : "");
    this.node.hidden = !variables.length;
  }
}

const tables = Object.entries(GROUPS).map(([kind, group]) => new Table(kind, group));
byId("tables").prepend(...tables.map(({ node }) => node));

let touchedAt = -Infinity;
for (const type of ["pointermove", "keydown", "wheel"]) {
  byId("tables").addEventListener(type, () => (touchedAt = performance.now()), { passive: true });
}

export function showTables() {
  for (const table of tables) table.show(performance.now() - touchedAt > HOLD_ORDER_MS);
}

byId("abnormal-first").addEventListener("change", () => tables.forEach((table) => table.show(true)));
onSelection(showTables);
