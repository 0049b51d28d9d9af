// "Why is it moving that?": the limits that are given up, and what drives each MV.

import { byId, element, fill } from "./dom.js";
import { live } from "./live.js";

export function showSentences() {
  const lost = live.state.given_up.map(({ limit, reason }) => reason || limit);
  const moves = live.state.mvs.map(({ reason }) => reason).filter(Boolean);
  fill(byId("sentences"), [lost, moves], () => [
    ...lost.map((text) => element("li", "", element("span", "warning", "Given up"), " ", text)),
    ...moves.map((text) => element("li", "", text)),
    ...(moves.length ? [] : [element("li", "hint", "No moves are computed.")]),
  ]);
}
