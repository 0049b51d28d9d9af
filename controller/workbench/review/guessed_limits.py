"""The finding for limits that are marked for review."""

from controller.settings.review_mark import awaited_review
from controller.settings.schema import Config
from controller.workbench.review.findings import Finding


def guessed_limits(config: Config) -> list[Finding]:
    reason = awaited_review(config)
    text = f"`run` will not enter control, and `steptest` will not move the plant: {reason}."
    return [Finding("warning", "needs-review", text)] if reason else []
