"""What a review comes to, and what to do next."""

import math
import re
from collections.abc import Iterable, Sequence

from controller.settings.schema import Config
from controller.workbench.review.findings import Finding

# Topics, by how much harm they can do. Any other comes after these.
_URGENCY = "aimless", "margins", "sign", "unmoved", "zones", "grade", "needs-review", "idle", "supervision"


def aimless(config: Config) -> list[Finding]:
    """For any control law."""
    cvs = [cv for cv in config.cv.values() if cv.in_service]
    if not any(any(map(math.isfinite, cv.limits)) or cv.ideal is not None for cv in cvs):
        costs = any(each.cost for each in (config.cv | config.mv).values())
        text = "There is nothing to control: no CV in service has a limit, a set point or an ideal value"
        text += ", so the costs alone would drive the MVs to their limits." if costs else "."
        return [Finding("warning", "aimless", f"{text} Give a CV `low`, `high` or `setpoint`.")]
    if not any(mv.in_service and mv.limits[0] < mv.limits[1] for mv in config.mv.values()):
        text = "There is nothing to control with: every MV is out of service or has no room."
        return [Finding("warning", "aimless", f"{text} Put an MV in service, with `low` below `high`.")]
    return []


def by_urgency(findings: Iterable[Finding]) -> list[Finding]:
    def place(finding: Finding) -> tuple[bool, int]:
        return finding.level != "warning", (*_URGENCY, finding.topic).index(finding.topic)

    return sorted(findings, key=place)


def verdict(config: Config, findings: Sequence[Finding]) -> tuple[str, str]:
    """And the next step. `findings` are in order of urgency, and each ends with its advice."""
    if warnings := [each for each in findings if each.level == "warning"]:
        first, *rest = re.split(r"(?<=\.) (?=[A-Z`])", warnings[0].text)
        count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings, of which the first is"
        advice = rest[-1].removeprefix("Next test: ") if rest else "Mend that, and check again."
        return f"Verdict: {count}: {first}", f"Next: {advice}"
    then = "`zonempc probe` reads the tags, and `zonempc run` starts in advisory mode."
    if not config.devices:
        then = "add the devices and tags, and try them with `zonempc probe`."
    return (
        "Verdict: the design is sound, as far as its model is right.",
        f"Next: `zonempc simulate` shows it at work; then {then}",
    )
