"""A shipped example passes `check` with no warning, or its page says what the warning teaches."""

from pathlib import Path

import pytest

import zonempc
from zonempc._examples import example_path

PAGES = Path(__file__).parents[2] / "docs" / "examples"
NAMES = sorted(path.stem for path in example_path("column").parent.glob("*.toml"))
ROWS = {
    "zones": "The MVs cannot meet every limit",
    "sign": "The gain changes sign",
    "horizon": "The horizon is short",
    "margins": "The loop is unstable if gains are off",
    "collinear": "Nearly the same proportions",
    "unmoved": "The MVs hardly move a CV",
    "grade": "A poor channel",
    "slow": "Very slow to settle",
}


@pytest.mark.parametrize("name", NAMES)
def test_each_warning_has_a_row_on_the_page_and_no_row_is_stale(name):
    found = {each.topic for each in zonempc.check(example_path(name)).findings if each.level == "warning"}
    text = page.read_text("utf-8") if (page := PAGES / f"{name}.md").exists() else ""
    assert found == {topic for topic, row in ROWS.items() if f"| {row} |" in text}
