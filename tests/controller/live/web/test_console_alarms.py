"""The alarm panel in a real browser."""

from tests.controller.live.alarms.test_alarm_routes import SPARE
from tests.controller.live.web import test_console
from tests.controller.live.web.test_console import MARKUP, page, served  # noqa: F401
from tests.support.plc import plc_fixture, tag  # noqa: F401


async def test_a_flood_is_acknowledged_shelved_and_folded(page, plc, tmp_path):  # noqa: F811
    expect, names = test_console.expect, [MARKUP, *(f"tray_{n}" for n in range(10))]
    cvs = "".join(
        f'[cv."{name}"]\nrange = [0, 100]\nhigh = 95\n{tag(spare, "read")}'
        for name, spare in zip(names, SPARE, strict=True)
    )
    responses = "".join(f'response."{name}".valve = {{ gain = 1, lags = [1] }}\n' for name in names)
    plc.configure(more=cvs, responses=responses)
    panel, causes = page.locator("#alarms"), page.locator("#alarms .cause")
    async with served(plc.path, "operator") as (runtime, link):
        await page.goto(link)
        await expect(panel.get_by_role("status")).to_have_text("None")
        plc.shown = dict.fromkeys(SPARE, 1e6)
        await expect(causes).to_have_count(11)
        await expect(causes.first).to_contain_text(f"{MARKUP} has no good reading; control has stopped")
        assert (await panel.bounding_box())["height"] <= 0.25 * 720
        assert await panel.locator("> ul").evaluate("list => list.scrollHeight > list.clientHeight")

        await panel.get_by_role("button", name=f"Acknowledge: {MARKUP}").click()
        await expect(causes.first.locator(".state")).to_have_text("Acknowledged")
        await page.screenshot(path=tmp_path / "flood.png")
        await panel.get_by_role("button", name="Shelve: tray_1 has").click()
        await page.get_by_label("Shelve for").select_option("4 hours")
        await page.get_by_label("Reason").fill(MARKUP)
        await page.screenshot(path=tmp_path / "shelving.png")
        await page.get_by_role("button", name="Shelve alarm").click()
        await expect(causes.last).to_contain_text("Shelved until")
        assert runtime.alarms.listed[10].key == "tray_1"
        await panel.get_by_role("button", name="Acknowledge all").click()
        await expect(panel.get_by_role("status")).to_have_text("10 acknowledged · 1 shelved")
        await panel.get_by_role("button", name="Unshelve").click()
        await expect(panel.get_by_role("status")).to_have_text("1 unacknowledged · 10 acknowledged")

        await plc.stop()
        await expect(causes).to_have_count(1)
        await expect(causes.locator(".words")).to_contain_text("Check the power and cable of plc")
        await expect(causes.locator(".beneath")).to_be_hidden()
        await causes.get_by_role("button", name="more").click()
        await expect(causes.get_by_text("Control has stopped", exact=True)).to_be_visible()
        await page.screenshot(path=tmp_path / "folded.png")
        assert await page.locator("b, img").count() == 0

        await page.route("**/alarms", lambda route: route.abort())
        await expect(panel.get_by_role("status")).to_have_text("NOT UP TO DATE")
        await expect(panel.get_by_role("button", name="Acknowledge all")).to_be_disabled()
