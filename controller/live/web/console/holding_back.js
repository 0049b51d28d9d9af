// "Why is it not doing more?": the limits that hold the controller back, and what relaxing each would earn.

import { arrange, byId, element, setText } from "./dom.js";
import { mayChange, openEditor } from "./editor.js";
import { exact, significant, withUnit } from "./format.js";
import { live } from "./live.js";

const WORDS = { low: "low limit", high: "high limit", setpoint: "set point", equals: "fixed value" };

const list = byId("holding-back");
const rows = new Map();

/** A CV's price may hold beyond its range, where no limit can be set. */
function relaxed({ value, holds_to }, { range }) {
  const to = range ? Math.min(Math.max(holds_to, range[0]), range[1]) : holds_to;
  return (to - value) * (holds_to - value) > 0 ? rounded(value, to) : value;
}

/** A number that a person might type, near `to` and no further from `value`. */
function rounded(value, to) {
  const step = 10 ** (Math.floor(Math.log10(Math.abs(to - value))) - 2);
  const steps = to > value ? Math.floor(to / step + 1e-6) : Math.ceil(to / step - 1e-6);
  return Number(exact(steps * step));
}

function obstacle({ setting, value }, variable, to) {
  const { who, editable } = live.session;
  if (variable.from_tags.includes(setting)) return "It is set from a tag.";
  if (who && !editable[variable.kind]?.includes(setting)) return "Your role may not change it.";
  return to === value ? "It is at the end of the range." : "";
}

class Row {
  constructor() {
    [this.what, this.earns, this.how] = [element("strong"), element("span", "number"), element("small")];
    this.preview = element("button", "", "Preview");
    this.node = element("li", "", this.what, this.earns, this.how, this.preview);
  }

  show(limit) {
    const { name, setting, value, price, earns, holds_to } = limit;
    const variable = live.variables.get(name);
    const to = relaxed(limit, variable);
    const why = obstacle(limit, variable, to);
    const way = withUnit(`${exact(value)} → ${exact(rounded(value, holds_to))}`, variable.unit);
    setText(this.what, `${name} ${WORDS[setting]}`);
    this.what.title = variable.description;
    setText(this.earns, `+${significant(earns, 3)} /h`);
    setText(this.how, `${way}, at ${significant(price, 3)} /h per ${variable.unit || "unit"}. ${why}`);
    this.preview.ariaLabel = `Preview relaxing the ${WORDS[setting]} of ${name}`;
    this.preview.disabled = Boolean(why) || !mayChange(variable);
    this.preview.onclick = () => openEditor(name, { [setting]: to });
  }
}

export function showHoldingBack() {
  const limits = new Map(live.state.holding_back.map((limit) => [limit.limit, limit]));
  for (const [key, row] of rows) {
    if (limits.has(key)) continue;
    row.node.remove();
    rows.delete(key);
  }
  for (const [key, limit] of limits) {
    if (!rows.has(key)) list.append(rows.set(key, new Row()).get(key).node);
    rows.get(key).show(limit);
  }
  // No button moves from under the pointer.
  if (!list.matches(":hover")) arrange(list, [...limits.keys()].map((key) => rows.get(key).node));
  const none = live.state.mode === "off" ? "Nothing is optimised while it is off." : "No limit has a price now.";
  setText(byId("holding-back-note"), limits.size ? "" : none);
}
