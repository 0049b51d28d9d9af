// The alarm list: causes on top, each with its consequences and technical detail folded beneath it.

import { get, post, whyNotChanged } from "./api.js";
import { byId, element, fill, setText } from "./dom.js";
import { dateAndTime } from "./format.js";
import { live } from "./live.js";
import { requireLogin } from "./session.js";

const LEVELS = { high: ["High", "alarm"], medium: ["Medium", "warning"], low: ["Low", "low"] };
const SHELF_TIMES = { "15 minutes": 900, "1 hour": 3600, "4 hours": 14400, "12 hours": 43200, "24 hours": 86400 };
const FLOOD = 3; // causes; with more, the panel grows

let alarms = null;
let failed = false;
let latest = 0;
let waiting = 0;
let shelving = null; // the key that the dialog asks about
const opened = new Set();

function button(text, onclick, properties = {}) {
  return Object.assign(element("button", "", text), { type: "button", onclick, ...properties });
}

const summary = element("span", "alarm-summary");
const problem = Object.assign(element("p", "problem"), { role: "alert" });
const list = Object.assign(element("ul", "scroll"), { tabIndex: 0, ariaLabel: "Alarm list" });
const acknowledgeAll = button("Acknowledge all", () => acknowledge(unacknowledged()));
summary.role = "status";
byId("alarms").append(element("div", "alarm-head", element("h2", "", "Alarms"), summary, acknowledgeAll), problem, list);

const shelfTitle = element("h2");
const shelfTime = element("select", "", ...Object.entries(SHELF_TIMES).map((pair) => new Option(...pair)));
const shelfNote = Object.assign(element("input"), { maxLength: 500, autocomplete: "off" });
const shelfProblem = Object.assign(element("p", "problem"), { role: "alert" });
const shelfConfirm = button("Shelve alarm", shelve, { className: "primary" });
const dialog = element(
  "dialog",
  "",
  shelfTitle,
  element("p", "", "It goes to the end of the list, and comes back by itself. The controller acts as before."),
  element("label", "", "Shelve for ", shelfTime),
  shelfProblem,
  element("footer", "", element("label", "note", "Reason ", shelfNote), button("Cancel", () => dialog.close()), shelfConfirm),
);
document.body.append(Object.assign(dialog, { id: "shelving", ariaLabel: "Shelve an alarm" }));

const causes = () => (alarms ?? []).filter(({ caused_by }) => caused_by === null);
const unacknowledged = () => causes().filter(({ acknowledged }) => !acknowledged);
// Not blocked by stale values: the alarm that says why they are stale must be acknowledged too.
const isBlocked = () => failed || live.session.read_only;

/** Returns whether it was done. */
async function send(route, body, problemLine = problem) {
  if (!requireLogin()) return false;
  try {
    const { detail } = await post(`alarms/${route}`, body);
    setText(problem, detail.includes("; it is in force") ? detail : "");
    return true;
  } catch (error) {
    setText(problemLine, whyNotChanged(error));
    return false;
  } finally {
    load();
  }
}

// By key, so that an alarm which the screen has yet to show is never acknowledged.
const acknowledge = (some) => send("acknowledge", { keys: some.map(({ key }) => key) });

function askToShelve({ key, text }) {
  if (!requireLogin()) return;
  shelving = key;
  setText(shelfTitle, `Shelve "${text}"?`);
  setText(shelfProblem, "");
  [shelfTime.value, shelfNote.value] = [3600, ""];
  dialog.showModal();
}

async function shelve() {
  shelfConfirm.disabled = true;
  const body = { key: shelving, seconds: Number(shelfTime.value), note: shelfNote.value };
  if (await send("shelve", body, shelfProblem)) dialog.close();
  shelfConfirm.disabled = false;
}

function clock(time) {
  const [day, hour] = dateAndTime(time).split(" ");
  return day === dateAndTime(Date.now() / 1000).split(" ")[0] ? hour : `${day.slice(5)} ${hour.slice(0, 5)}`;
}

function stateOf({ state, shelved_until, count }) {
  const words = state === "shelved" ? `Shelved until ${clock(shelved_until)}` : state[0].toUpperCase() + state.slice(1);
  return count > 1 ? `${words}, ${count} times` : words;
}

function toggle(key) {
  if (!opened.delete(key)) opened.add(key);
  draw();
}

function commands(alarm, beneath, open, blocked) {
  const { key, text, kind, state, acknowledged } = alarm;
  const command = (word, onclick) => button(word, onclick, { ariaLabel: `${word}: ${text}`, disabled: blocked });
  const shelf =
    state === "shelved"
      ? command("Unshelve", () => send("unshelve", { key }))
      : command("Shelve", () => askToShelve(alarm));
  const buttons = [
    button(`${open ? "▾" : "▸"} ${beneath.length ? `${beneath.length} more` : "Detail"}`, () => toggle(key), { ariaExpanded: open }),
    command("Acknowledge", () => acknowledge([alarm])),
    shelf,
  ];
  // Each keeps its place, so that a second click cannot land on another command.
  buttons[1].disabled ||= acknowledged;
  buttons[2].disabled ||= kind === "shed";
  buttons.forEach((each, place) => (each.dataset.place = `${place} ${key}`));
  return buttons;
}

function consequence(alarm) {
  const words = [element("strong", "", alarm.text), alarm.active ? "" : " (returned)"];
  return element("li", "", `${clock(alarm.since)} `, ...words, " ", element("small", "", alarm.detail));
}

function row([alarm, beneath, open, blocked]) {
  const [word, level] = LEVELS[alarm.priority];
  const shed = beneath.some(({ kind, active }) => kind === "shed" && active);
  const words = [element("strong", "", alarm.text, shed ? "; control has stopped." : "."), " ", alarm.action];
  const line = element(
    "div",
    "alarm-line",
    element("span", `priority ${level}`, word),
    Object.assign(element("time", "", clock(alarm.since)), { title: dateAndTime(alarm.since) }),
    element("span", "words", ...words),
    element("span", "state", stateOf(alarm)),
    ...commands(alarm, beneath, open, blocked),
  );
  const who = alarm.acknowledged_by ? ` Acknowledged by ${alarm.acknowledged_by}.` : "";
  const detail = element("li", "", element("small", "", alarm.detail && `${alarm.detail}.`, who));
  const folded = Object.assign(element("ul", "beneath", detail, ...beneath.map(consequence)), { hidden: !open });
  return element("li", `cause ${alarm.state}`, line, folded);
}

function countsOf(top) {
  const count = (state) => top.filter((alarm) => alarm.state === state).length;
  const states = ["unacknowledged", "acknowledged", "returned", "shelved"].filter(count);
  return states.map((state) => `${count(state)} ${state}`).join(" · ") || "None";
}

function draw() {
  const [top, blocked] = [causes(), isBlocked()];
  const beneath = new Map(top.map(({ key }) => [key, []]));
  for (const alarm of alarms ?? []) beneath.get(alarm.caused_by)?.push(alarm);
  for (const key of opened) if (!beneath.has(key)) opened.delete(key);

  const { place } = list.contains(document.activeElement) ? document.activeElement.dataset : {};
  const scrolled = list.scrollTop;
  const rows = top.map((alarm) => [alarm, beneath.get(alarm.key), opened.has(alarm.key), blocked]);
  fill(list, rows, () => rows.map(row));
  list.scrollTop = scrolled;
  if (place) {
    const again = [...list.querySelectorAll("button:enabled")].find(({ dataset }) => dataset.place === place);
    (again ?? list).focus({ preventScroll: true });
  }

  setText(summary, failed ? "NOT UP TO DATE" : alarms ? countsOf(top) : "");
  summary.classList.toggle("alarm", failed);
  acknowledgeAll.disabled = blocked || !unacknowledged().length;
  byId("alarms").classList.toggle("tall", top.length > FLOOD || opened.size > 0);
}

async function load() {
  const turn = ++latest;
  waiting += 1;
  const answer = await get("alarms").catch(() => null);
  waiting -= 1;
  if (turn !== latest) return;
  [alarms, failed] = [answer ?? alarms, !answer];
  draw();
}

export function showAlarmList() {
  draw();
  if (!waiting) load();
}
