"""The finding for limits that are marked for review."""

from controller.settings.review_mark import marked
from controller.settings.schema import Config
from controller.workbench.pages.text import listed
from controller.workbench.review.findings import Finding


def guessed_limits(config: Config) -> list[Finding]:
    if not (names := marked(config)):
        return []
    text = (
        f"The limits of {listed(names)} are guesses, so `run` will not enter control and `steptest` will not "
        "move the plant. Review them, then remove `needs_review` from the configuration."
    )
    return [Finding("warning", "needs-review", text)]
