// The top of the screen: whether to believe it, the mode and why, the devices and the alarms.

import { byId, element, fill, setText } from "./dom.js";
import { dateAndTime, duration, significant } from "./format.js";
import { live } from "./live.js";

const MODE_MEANINGS = {
  off: "Only reading the plant: no moves are computed or written.",
  advisory: "Not writing: moves and predictions are advice only.",
  control: "Writing set-points to the plant.",
};

export function showBanner() {
  const { doubt, state } = live;
  document.body.classList.toggle("stale", Boolean(doubt));
  setText(byId("banner-title"), doubt?.title ?? "");
  setText(byId("banner-text"), doubt?.text ?? "");
  document.title = [doubt?.title ?? state.mode.toUpperCase(), state?.name, "zonempc"].filter(Boolean).join(" · ");
}

export function showOverview() {
  const { state } = live;
  setText(byId("name"), state.name);
  showMode(state);
  showPulse(state);
  showAlarms(state);
  fill(byId("devices"), state.devices, (devices) => devices.map(deviceHealth));
}

function showMode({ mode, reason }) {
  const shed = reason.startsWith("shed");
  setText(byId("mode"), mode.toUpperCase() + (shed ? " (SHED)" : ""));
  byId("mode").className = shed ? "alarm" : mode === "control" ? "" : "warning";
  setText(byId("mode-meaning"), MODE_MEANINGS[mode]);
  setText(byId("mode-reason"), `Why: ${reason}`);
}

function showPulse({ cycle, time, period, sample_time, solver }) {
  const speed = sample_time / period;
  const parts = [
    `Sample time ${duration(sample_time)}`,
    Math.abs(speed - 1) > 1e-6 && `simulated at ${significant(speed, 3)} × real time`,
    solver && `solver ${solver}`,
    time != null && `cycle ${cycle} at ${dateAndTime(time)}`,
  ];
  setText(byId("pulse"), parts.filter(Boolean).join(" · "));
}

function deviceHealth({ name, protocol, up, internal_error, latency, errors }) {
  const parts = [
    `${name} (${protocol}) ${up ? "up" : internal_error ? "not read: internal error" : "DOWN"}`,
    up && latency != null && `${Math.ceil(latency * 1000)} ms`,
    errors && `${errors} ${errors === 1 ? "error" : "errors"}`,
  ];
  return element("span", up ? "" : "alarm", parts.filter(Boolean).join(", "));
}

function showAlarms({ given_up }) {
  const lines = [
    ...given_up.map(({ limit, reason }) => ["warning", "Given up", reason || limit]),
  ];
  const item = ([level, word, text]) => element("li", "", element("span", level, word), " ", text);
  fill(byId("given-up"), lines, () => (lines.length ? lines.map(item) : [element("li", "hint", "None.")]));
  setText(byId("attention-count"), lines.length ? `${lines.length}` : "");
}
