"""The dashboards against Grafana's own schema, which is published as TypeScript types."""

import json

from tests.support.deployment import ROOT, dashboards, run_tool
from tests.support.lines import missing_peer

MODULES = ROOT / "tests/peers/node_modules"
# JSON has strings where the types have enumerations, and Grafana fills in the options that a panel omits.
TYPES = """
import type { Dashboard, GraphFieldConfig } from "@grafana/schema";
import type { Options } from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
"""


def test_the_dashboards_fit_the_schema_and_a_broken_one_does_not(tmp_path):
    if not (MODULES / "@grafana/schema").is_dir():
        missing_peer("@grafana/schema: run npm install in tests/peers")
    typed = [("Dashboard", dashboard) for dashboard in dashboards().values()]
    for panel in (panel for dashboard in dashboards().values() for panel in dashboard["panels"]):
        if panel["type"] == "timeseries":
            typed.append(("GraphFieldConfig", panel["fieldConfig"]["defaults"]["custom"]))
        elif panel["type"] == "stat":
            typed.append(("Partial<Options>", panel["options"]))
    lines = [f"const _{i}: Json<{kind}> = {json.dumps(value)};" for i, (kind, value) in enumerate(typed)]
    for index, (old, new) in enumerate([('"w": 24', '"w": "24"'), ("absolute", "abs"), ("title", "titel")]):
        lines += ["// @ts-expect-error", lines[0].replace("_0", f"broken{index}", 1).replace(old, new, 1)]
    (tmp_path / "dashboards.ts").write_text(TYPES + "\n".join(lines), encoding="utf-8")
    (tmp_path / "node_modules").symlink_to(MODULES, target_is_directory=True)
    options = {"noEmit": True, "skipLibCheck": True, "strict": True, "types": [], "lib": ["es2020"]}
    options |= {"module": "esnext", "moduleResolution": "bundler"}
    (tmp_path / "tsconfig.json").write_text(
        json.dumps({"compilerOptions": options, "files": ["dashboards.ts"]})
    )
    assert run_tool("node", MODULES / "typescript/bin/tsc", cwd=tmp_path) == (0, "")
