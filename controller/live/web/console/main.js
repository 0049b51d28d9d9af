// Ties each part of the screen to the polls.

import { showAlarmList } from "./alarms.js";
import { showAudit } from "./audit.js";
import { showBars } from "./bars.js";
import { showCommands } from "./commands.js";
import { showDetail } from "./detail.js";
import { showEditor } from "./editor.js";
import { showHoldingBack } from "./holding_back.js";
import { keepPolling, live, onUpdate } from "./live.js";
import { showLog } from "./log.js";
import { showAdaptation, showWeights } from "./model.js";
import { showBanner, showOverview } from "./overview.js";
import { showRetest } from "./retest.js";
import "./screens.js";
import { showSentences } from "./sentences.js";
import { logInFromLink, showSession } from "./session.js";
import { showTables } from "./tables.js";
import { showTrends } from "./trends.js";

const PARTS = [
  showAlarmList,
  showCommands,
  showEditor,
  showSession,
  showOverview,
  showRetest,
  showAudit,
  showBars,
  showDetail,
  showSentences,
  showHoldingBack,
  showTables,
  showWeights,
  showAdaptation,
  showTrends,
  showLog,
];

onUpdate(showBanner);
for (const show of PARTS) onUpdate(() => live.state && show());

await logInFromLink();
keepPolling();
