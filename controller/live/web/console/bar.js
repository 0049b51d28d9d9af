// One variable as a bar: its zone, its value and its target.

import { element, setText } from "./dom.js";
import { aboutOf, exact, reading, significant, statusOf, withUnit } from "./format.js";

const MARGIN = 0.15; // of the bar, beyond each limit
const AROUND_A_POINT = 0.1; // of the range, on each side of a set point

/** The values at the bar's two ends. Limits have the same place on every bar, so the odd one stands out. */
function ends({ low, high, range, value }) {
  const size = range ? range[1] - range[0] : Math.abs(low ?? high ?? value ?? 0) || 1;
  if (low != null && low === high) return [low - AROUND_A_POINT * size, low + AROUND_A_POINT * size];
  let [from, to] = [low ?? range?.[0], high ?? range?.[1]];
  if (!(from < to)) [from, to] = low != null ? [low, low + size] : [(high ?? size) - size, high ?? size];
  const beyond = ((to - from) * MARGIN) / (1 - 2 * MARGIN);
  return [from - beyond, to + beyond];
}

/** Everything that the bar shows, in words. */
export function summaryOf({ value, low, high, target, range, unit }) {
  const point = low != null && low === high;
  const parts = [
    `Now ${withUnit(reading(value, range), unit)}`,
    point && `set point ${exact(low)}`,
    !point && low != null && `low ${exact(low)}`,
    !point && high != null && `high ${exact(high)}`,
    target != null && `target ${reading(target, range)}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

export class Bar {
  constructor(name) {
    const spans = (...names) => names.map((key) => (this[key] = element("span", key)));
    const track = element("span", "track", ...spans("zone", "target", "pointer"));
    const [sign, description, low, high, value, unit, words] = spans(
      ...["sign", "description", "low", "high", "value", "unit", "words"],
    );
    for (const number of [low, high, value]) number.classList.add("number");
    const label = element("span", "label", element("strong", "", name), description);
    this.node = element("button", "gauge", sign, label, low, track, high, value, unit, words);
    this.node.dataset.name = name;
  }

  show(variable) {
    const { name, value, low, high, target, range, unit } = variable;
    const [from, to] = ends(variable);
    const percent = (number) => Math.min(Math.max((100 * (number - from)) / (to - from), 0), 100);
    const place = (node, number) => {
      node.hidden = number == null;
      if (number != null) node.style.left = `${percent(number).toFixed(1)}%`;
    };
    place(this.pointer, value);
    place(this.target, target);
    this.zone.hidden = low == null && high == null;
    this.zone.style.left = `${low == null ? 0 : percent(low)}%`;
    this.zone.style.right = `${high == null ? 0 : 100 - percent(high)}%`;
    this.zone.className = `zone${low == null ? "" : " from"}${high == null ? "" : " to"}`;

    const { words, level } = statusOf(variable);
    this.node.dataset.level = level;
    setText(this.words, variable.status === "ok" && !level ? "" : words);
    setText(this.description, aboutOf(variable));
    setText(this.low, low == null ? "" : significant(low));
    setText(this.high, high == null ? "" : significant(high));
    setText(this.value, reading(value, range));
    setText(this.unit, unit);
    const lines = [name, aboutOf(variable), summaryOf(variable), words].filter(Boolean);
    this.node.title = lines.join("\n");
    this.node.ariaLabel = lines.join(". ");
  }
}
