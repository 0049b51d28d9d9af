// Numbers, times and statuses as an operator reads them.

export const NONE = "–";

export const significant = (value, digits = 4) =>
  value == null ? NONE : String(Number(value.toPrecision(digits)));

/** A setting, with every digit that a person could have typed. */
export const exact = (value) => significant(value, 12);

/** To about a thousandth of the range, so that the digits keep their places from cycle to cycle. */
export function reading(value, range) {
  if (value == null || !range) return significant(value, 5);
  const span = range[1] - range[0];
  const share = Math.abs(value) / span;
  if (share > 1e-6 && share < 1e-2) return significant(value, 3); // such as an impurity near zero
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(span)), 0), 12);
  return Number(value.toFixed(decimals)).toFixed(decimals); // twice, which drops the sign of -0.0
}

/** What a variable is: its description, and its expression if it is calculated. */
export const aboutOf = ({ description, expression }) =>
  [description, expression && `= ${expression}`].filter(Boolean).join(" ");

export const withUnit = (text, unit) => (unit && text !== NONE ? `${text} ${unit}` : text);

/** The unit that suits a length of time, and the seconds in it. */
export function timeUnit(seconds) {
  if (seconds < 1) return ["ms", 0.001];
  if (seconds < 60) return ["s", 1];
  return seconds < 3 * 3600 ? ["min", 60] : ["h", 3600];
}

export function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  return `${significant(seconds / size, 3)} ${unit}`;
}

/** Local time, as 2031-05-17 14:03:09. */
export function dateAndTime(unixSeconds) {
  const offset = new Date(unixSeconds * 1000).getTimezoneOffset() * 60;
  return new Date((unixSeconds - offset) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

// Words and level. Resting on a limit is what an optimiser is for, so it is not abnormal.
const STATUSES = {
  ok: ["OK", ""],
  unknown: ["No data yet", "idle"],
  bad: ["Bad reading", "alarm"],
  out_of_service: ["Out of service", "idle"],
  unavailable: ["Unavailable", "alarm"],
  wound_up: ["Wound up", "warning"],
  below: ["Below limit", "warning"],
  above: ["Above limit", "warning"],
  given_up: ["Given up", "warning"],
  at_low: ["Target at low", ""],
  at_high: ["Target at high", ""],
  at_rate: ["At rate limit", ""],
};
const URGENCY = { alarm: 3, warning: 2, idle: 1, "": 0 };

/** An urgency above 0 is abnormal. */
export function statusOf(variable) {
  let [words, level] = STATUSES[variable.status] ?? [variable.status, "warning"];
  if (!level && variable.model_health > 1) [words, level] = ["Model wrong", "warning"];
  return { words, level, urgency: URGENCY[level] };
}

export const KINDS = { cv: "CV", mv: "MV", dv: "DV", constraint: "constraint" };
export const GROUP_TITLES = { cv: "CVs", mv: "MVs", constraint: "Constraints", dv: "DVs" };

/** "time_constant" becomes "Time constant". */
export const titled = (key) => key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
