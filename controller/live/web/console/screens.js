// Which screen is shown: the overview, the tables and trends, or the model.

import { byId } from "./dom.js";

const buttons = [...byId("screens").children];

function choose(chosen) {
  for (const button of buttons) {
    button.ariaPressed = button === chosen;
    for (const part of document.querySelectorAll(`[data-screen="${button.value}"]`)) part.hidden = button !== chosen;
  }
}

for (const button of buttons) button.onclick = () => choose(button);
