"""The model's screen and the retest's strip in a real browser."""

import pytest

from tests.controller.live.web import test_console
from tests.controller.live.web.test_console import MARKUP, hundred_cvs, page, served  # noqa: F401
from tests.support.audits import channel, publish
from tests.support.plc import plc_fixture  # noqa: F401

pytestmark = pytest.mark.slow
FITS_ACROSS = "() => document.documentElement.scrollWidth <= innerWidth"


async def test_from_a_wrong_channel_to_a_retest_and_back_to_the_previous_model(page, plc, tmp_path):  # noqa: F811
    expect = test_console.expect
    plc.configure(zone="low = 30\nhigh = 50", temperature="low = 30\nhigh = 50", feed="")

    async def press(*names):
        for name in names:
            await page.get_by_role("button", name=name, exact=True).click()

    async with served(plc.path, "engineer", MARKUP) as (runtime, link):
        await page.goto(link)
        await press("Model")
        await expect(page.locator("#matrix")).to_contain_text("There is no audit")
        await expect(page.locator("#retest-start")).to_be_disabled()
        wrong = channel("temperature", "heater", "wrong", 2.0, 0.9) | {"text": MARKUP}
        publish(runtime, channel("level", "valve", "right", 1.0), channel("level", "feed", "unknown"), wrong)
        cells = ["Right \u00d7 10.875 to 1.13", "", "Unknown", "", "Wrong \u00d7 21.88 to 2.13", ""]
        await expect(page.locator("#matrix td")).to_have_text(cells)
        await expect(page.locator("#wrong li")).to_have_text([MARKUP])
        await expect(page.get_by_role("checkbox", name="heater")).to_be_checked()
        await page.screenshot(path=tmp_path / "desktop.png")

        await press("Start retest")
        assert not runtime.cycle.retest.mvs
        await press("Confirm")
        await expect(page.locator("#retest")).to_contain_text(f"Of heater · started by {MARKUP}")
        await expect(page.locator("#retest")).to_contain_text("Making test moves")
        await page.set_viewport_size({"width": 768, "height": 1024})
        await page.screenshot(path=tmp_path / "tablet.png")
        assert await page.evaluate(FITS_ACROSS) and await page.locator("b, img").count() == 0
        await press("Overview", "Stop retest", "Confirm")
        await expect(page.locator("#retest")).to_be_hidden()

        model = runtime.cycle.config.model
        plc.path.write_text(plc.path.read_text().replace("gain = 1,", "gain = 2,"))
        await press("Model", "Reload model", "Confirm")
        await expect(page.locator("#matrix")).to_contain_text("There is no audit")
        await press("Go back", "Confirm")
        await expect(page.locator("#question")).to_be_hidden()
        assert runtime.cycle.config.model == model


async def test_a_large_matrix_begins_with_what_is_wrong(page, tmp_path):  # noqa: F811
    expect, rows = test_console.expect, page.locator("#matrix tbody th")
    async with hundred_cvs(tmp_path) as path, served(path, "operator") as (runtime, link):
        right = (channel(name, "valve", "right", 1.0) for name in runtime.cycle.config.cv if name != "t90")
        publish(runtime, *right, channel("t90", "valve", "wrong", 0.5, 0.5))
        await page.goto(link)
        await page.get_by_role("button", name="Model", exact=True).click()
        await expect(rows.first).to_have_text("t90")
        await expect(page.locator("#matrix-note")).to_contain_text("40 of 100 channels")
        await expect(page.locator("#retest-start")).to_be_hidden()
        await page.screenshot(path=tmp_path / "large.png")
        await page.get_by_label("Filter by name").fill("t88 t90")
        await expect(rows).to_have_text(["t88", "t90"])
        await page.get_by_label("Abnormal only").check()
        await expect(rows).to_have_text(["t90"])
