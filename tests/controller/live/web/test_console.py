"""The console in a real browser, against a real runtime."""

import asyncio
import os
import re
import shutil
import sys
from contextlib import asynccontextmanager
from functools import partial
from urllib.parse import parse_qs, urlsplit

import pytest

from controller.core.laws.registry import make_law
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command
from controller.live.service.runtime import Runtime
from controller.live.web.access.credentials import CredentialFile
from controller.live.web.access.policy import Policy
from controller.live.web.server import serving
from controller.settings.loader import load_config
from tests.support.plc import plc_fixture, tag  # noqa: F401
from tests.support.sockets import PATIENCE, free_port, until
from zonempc._examples import example_path
from zonempc._plants import make_simulator
from zonempc._serving import make_server

try:
    from playwright.async_api import async_playwright, expect

    expect.set_options(timeout=1000 * PATIENCE)
except ImportError:
    async_playwright = None

MARKUP = "<b>x</b><img src=/oops>"
FITS = "part => part.scrollHeight <= part.clientHeight && part.scrollWidth <= part.clientWidth"


@pytest.fixture
async def page():
    """Fails the test on a script error, a breach of the security policy, or a request to another origin."""
    chromium = shutil.which("chromium")
    if not (chromium and async_playwright):
        give_up = pytest.fail if os.environ.get("ZONEMPC_REQUIRE_PEERS") == "1" else pytest.skip
        give_up("needs chromium on PATH, and the playwright package")
    async with async_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-gpu"]
        browser = await playwright.chromium.launch(executable_path=chromium, args=flags)
        page = await browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(1000 * PATIENCE)
        page.urls, faults = [], []
        page.on("request", lambda request: page.urls.append(urlsplit(request.url)))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: faults.append(line.text) if "Security Policy" in line.text else None)
        yield page
        await browser.close()
    assert not faults
    assert {url.netloc for url in page.urls} <= {urlsplit(page.url).netloc}


@asynccontextmanager
async def demo(folder):
    """Yields the process, and the link that it prints."""
    output = folder / "demo.log"
    line = [sys.executable, "-u", "-m", "zonempc", "demo", "--keep-running", "--seconds", "150"]
    with output.open("w") as log:
        environment = os.environ | {"TMPDIR": str(folder)}
        process = await asyncio.create_subprocess_exec(*line, stdout=log, stderr=log, env=environment)

    def link():
        assert process.returncode is None, output.read_text()
        return re.search(r"(http://\S+#token=\w+)\n", output.read_text())

    try:
        await until(link)
        yield process, link()[1]
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@asynccontextmanager
async def served(path, role, who="shift A"):
    """Yields a runtime in control at two cycles a second, and a link that logs in."""
    folder, load = path.parent, partial(load_config, path)
    credentials, urls = CredentialFile(folder / "credentials.json"), []
    fragment = f"#token={credentials.add(who, role)}" if role else ""
    runtime = Runtime(load(), mode=Mode.CONTROL, speed=120, lockstep=True, data_dir=folder / "data")
    options = {"policy": Policy(credentials), "load": load, "on_listening": urls.append}
    runtime.services.append(partial(serving, runtime, "127.0.0.1", 0, **options))
    async with runtime:
        await runtime.devices.connected(PATIENCE)
        loop = asyncio.create_task(runtime.loop())
        try:
            await until(lambda: urls and runtime.last)
            yield runtime, urls[0] + fragment
        finally:
            runtime.stop()
            await loop


@asynccontextmanager
async def hundred_cvs(folder):
    """Serves a plant in which one valve drives them all, and t77 is out of reach. Yields its file."""
    address = f'host = "127.0.0.1", port = {free_port()}'
    place = 'device = "plc", type = "float32", table'
    settings = [
        'sample_time = "1min"',
        f'devices.plc = {{ protocol = "modbus-tcp", {address}, simulated = true }}',
        'simulation.plant = "linear"',
        f'mv.valve = {{ range = [10, 90], write = {{ {place} = "holding", address = 0 }} }}',
    ]
    responses = ["[[model.submodels]]", "at.valve = 40"]
    for number in range(100):
        name, high = f"t{number:02}", 5 if number == 77 else 90
        read = f'{{ {place} = "input", address = {2 * number} }}'
        settings.append(f'cv.{name} = {{ unit = "degC", range = [0, 100], high = {high}, read = {read} }}')
        responses += [f"at.{name} = 40", f"response.{name}.valve = {{ gain = 1, lags = [120] }}"]
    path = folder / "large.toml"
    path.write_text("\n".join(settings + responses))
    config = load_config(path)
    server = make_server(config, make_simulator(config, folder), lockstep=True)
    plant = asyncio.create_task(server.run())
    try:
        await server.start()
        yield path
    finally:
        await server.close()
        await plant


def row(page, name):
    return page.locator(f'#tables tbody[data-name="{name}"]')


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def open_tables(page, link):
    await page.goto(link)
    await button(page, "Tables and trends").click()


async def preview(page, label, text):
    await page.get_by_label(label).fill(text)
    await button(page, "Preview").click()


async def lines(chart):
    """What plotly has drawn, by the name of each line."""
    await expect(chart.locator(".scatterlayer .trace").first).to_be_attached()
    return await chart.evaluate("chart => Object.fromEntries(chart.data.map(line => [line.name, line]))")


async def test_an_operator_watches_the_demo_and_changes_a_limit(page, tmp_path):
    async with demo(tmp_path) as (process, link):
        address, token = link.split("#token=")
        await open_tables(page, address)
        await expect(page.locator("#mode")).to_have_text("CONTROL")
        await expect(page.locator("#devices")).to_contain_text(re.compile("plc .* up.*dcs .* up"))
        await expect(row(page, "s1")).to_contain_text("mg/L")
        await expect(row(page, "qp").locator(".reason")).to_contain_text("qp is ")
        await expect(page.locator("#weights div")).to_have_count(3)
        drawn = await lines(page.locator('#trends [data-name="s1"] .chart'))
        assert max(drawn["past"]["x"]) == 0 == min(drawn["future"]["x"])
        horizon = make_law(load_config(example_path("activated-sludge"))).memory
        assert max(drawn["future"]["x"]) == horizon / 2  # samples of half an hour
        assert (set(drawn["low"]["y"]), set(drawn["high"]["y"])) == ({4}, {96})

        # Without a credential, the console asks for one, and refuses a wrong one.
        await button(page, "Change qp").click()
        await page.get_by_label("Token").fill("not a token")
        await page.keyboard.press("Enter")
        await expect(page.locator("#login-problem")).to_contain_text("Refused")
        await page.get_by_label("Token").fill(token)
        await page.keyboard.press("Enter")
        await expect(page.locator("#who")).to_have_text("demo (engineer)")

        # The purge flow costs money, so only a limit would drive it this high.
        await button(page, "Change qp").click()
        await preview(page, "Low limit", "45")
        await expect(page.locator("#preview .summary")).to_have_text("qp: Low limit from not set to 45 m3/h")
        drawn = await lines(page.locator("#preview .chart").first)
        assert drawn["without"]["y"][-1] < 40 and drawn["with"]["y"][-1] > 44.99

        # The server refuses too, when the session has gone since the preview.
        cookies = await page.context.cookies()
        await page.context.clear_cookies()
        await button(page, "Confirm change").click()
        await expect(page.locator("#editor-problem")).to_have_text("Refused: this needs a valid credential")
        await page.context.add_cookies(cookies)
        await expect(page.locator("#who")).to_have_text("demo (engineer)")
        value, low = row(page, "qp").locator(".value"), row(page, "qp").locator("td").nth(2)
        await expect(low).to_have_text("20")
        assert float(await value.inner_text()) < 40

        await button(page, "Preview").click()
        await page.locator("#editor-note").fill("thin the sludge")
        await button(page, "Confirm change").click()
        await expect(low).to_have_text("45")
        await expect(value).to_have_text(re.compile(r"^(4[5-9]|5\d|60)\."))
        await page.get_by_label("Audit only").check()
        await expect(page.locator("#log")).not_to_contain_text("the console is at")
        await expect(page.locator("#log tr", has_text="thin the sludge")).to_contain_text("demo")

        await expect(page.locator("#banner")).to_be_hidden()
        process.kill()
        await expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
        await expect(page.locator("#banner")).to_be_visible()
        for name in ("Change qp", "Control", "Reload model"):
            await expect(button(page, name)).to_be_disabled()


async def test_only_what_was_previewed_on_live_data_is_sent(page, plc):
    plc.configure(zone="low = 30\nhigh = 60", max_move=40, valve=tag("high", "operator.high"))
    async with served(plc.path, "operator") as (runtime, link):
        await open_tables(page, link)
        await expect(page.locator("#who")).to_have_text("shift A (operator)")
        assert "token" not in page.url
        await expect(button(page, "Reload model")).to_be_hidden()
        await button(page, "Change valve").click()
        await expect(page.get_by_label("High limit")).to_be_disabled()
        await expect(page.get_by_label("Cost")).to_have_count(0)
        await preview(page, "Low limit", "70")  # the level follows the valve with a gain of 1
        await expect(page.locator("#preview")).to_contain_text(
            re.compile(r"level would reach (69\.\d|70\.0), beyond its high limit of 60")
        )
        await expect(page.locator("#preview")).to_contain_text("The high limit of level is given up by 10")
        await page.keyboard.press("Escape")

        confirm, problem = button(page, "Confirm change"), page.locator("#editor-problem")
        await button(page, "Change level").press("Enter")
        await preview(page, "Low limit", "4,5")
        await expect(problem).to_contain_text("is not a number")
        await preview(page, "Low limit", "-5")
        await expect(problem).to_contain_text("must lie inside the range")
        await preview(page, "Low limit", "44")
        await expect(confirm).to_be_enabled()
        await page.get_by_label("Low limit").fill("4")
        await expect(confirm).to_be_disabled()

        # Someone else changes the same limit. Polls show it, and leave the typing alone.
        await runtime.commands.submit(Command("shift B", name="level", settings={"low": 31}))
        await expect(row(page, "level").locator("td").nth(2)).to_have_text("31")
        await page.keyboard.type("5")
        await button(page, "Preview").click()
        await expect(page.locator("#preview .summary")).to_have_text("level: Low limit from 31 to 45")

        await expect(confirm).to_be_enabled()
        async with runtime.turn:  # the cycles stop, while the server goes on
            await expect(page.locator("#banner")).to_contain_text("STALE DATA")
            await expect(confirm).to_be_disabled()
        await runtime.commands.submit(Command("shift B", name="level", settings={"low": 32}))
        await confirm.click()
        await expect(problem).to_contain_text("has been changed meanwhile")
        assert runtime.cycle.config.cv["level"].low == 32
        await page.keyboard.press("Escape")

        await plc.stop()
        await expect(page.locator("#mode")).to_have_text("ADVISORY (SHED)")
        await expect(page.locator("#devices .alarm")).to_contain_text("DOWN")
        await expect(row(page, "level").locator(".alarm")).to_have_text("Bad reading")
        await button(page, "Control").click()
        await button(page, "Confirm").click()
        await expect(page.locator("#question-problem")).to_contain_text("control cannot start")
        await page.keyboard.press("Escape")
        await button(page, "Off").click()
        assert runtime.cycle.mode is Mode.ADVISORY
        await button(page, "Confirm").click()
        await expect(page.locator("#mode-reason")).to_have_text("Why: chosen by shift A")
        assert runtime.cycle.mode is Mode.OFF

        # A cable that is pulled gives no error: requests just hang.
        await page.route("**/state", lambda route: None)
        await expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
        await page.unroute_all()
        await expect(page.locator("#banner")).to_be_hidden()


async def test_the_overview_answers_the_three_questions(page, plc):
    plc.configure(zone="low = 20\nhigh = 80", max_move=0.02, valve="high = 60\ncost = -3")
    async with served(plc.path, "operator") as (runtime, link):
        await page.goto(link)
        await expect(page.get_by_role("link", name="Report")).to_have_attribute("href", "/api/v1/report.html")
        level = page.locator('#bars [data-name="level"]')
        await expect(level).to_have_accessible_name(re.compile(r"low 20 · high 80 · target 60\.0"))
        # The limits are at 15 % and 85 % of the bar.
        await expect(level.locator(".target")).to_have_attribute("style", "left: 61.7%;")
        await expect(page.locator("#sentences")).to_contain_text("valve is ")

        await page.locator('#bars [data-name="valve"]').click()
        await expect(page.locator("#detail-reason")).to_contain_text("valve is ")
        drawn = await lines(page.locator("#detail .chart"))
        assert drawn["rest"]["y"] == [drawn["future"]["y"][-1], pytest.approx(60)]
        assert drawn["rest"]["x"] == [drawn["future"]["x"][-1], *drawn["target"]["x"]]
        await expect(page.locator("#detail-hint")).to_contain_text("the rate limit of valve")
        await page.keyboard.press("Escape")
        await expect(page.locator("#detail")).to_be_hidden()

        await expect(page.locator("#holding-back li")).to_contain_text("valve high limit+24 /h60 → 68")
        await button(page, "Preview relaxing the high limit of valve").click()
        await expect(page.locator("#preview .summary")).to_have_text("valve: High limit from 60 to 68")
        assert runtime.cycle.config.mv["valve"].high == 60
        await button(page, "Confirm change").click()
        await expect(page.locator("#holding-back li")).to_contain_text("68 → 76")


async def test_markup_stays_text(page, plc):
    variable = f'[cv."{MARKUP}"]\nunit = "{MARKUP}"\nrange = [0, 100]\nlow = 95\n{tag("flow", "read")}'
    variable = variable.replace("\nunit", f'\ndescription = "about {MARKUP}"\nunit')
    response = f'name = "{MARKUP}"\nresponse."{MARKUP}".valve = {{ gain = 1, lags = [1] }}'
    # The level ranks last, so that the valve's sentence names the other CV before and after the change.
    plc.configure(zone="setpoint = 50\nrank = 3", more=variable, responses=response)
    plc.path.write_text(f'name = "{MARKUP}"\n{plc.path.read_text()}')
    async with served(plc.path, "engineer", who=MARKUP) as (_, link):
        await page.goto(link)
        await page.locator("#bars").get_by_text(MARKUP, exact=True).first.click()
        await expect(page.locator("#detail-about")).to_have_text(f"about {MARKUP}")
        await button(page, "Tables and trends").click()
        await button(page, "Reload model").click()
        await button(page, "Confirm").click()
        await expect(page.locator("#log")).to_contain_text("are reloaded")
        await button(page, f"Change {MARKUP}").click()
        await preview(page, "Rank (1", "2")
        await lines(page.locator("#preview .chart").first)
        await expect(page.locator("#preview figcaption").first).to_have_text(f"{MARKUP}CV{MARKUP}")
        assert await page.locator("b, img, .modebar-btn").count() == 0
        await page.locator("#editor-note").fill(MARKUP)
        await button(page, "Confirm change").click()
        await expect(page.locator("#log")).to_contain_text(f"rank from 1 to 2 ({MARKUP})")
        for part in ("cvs", "trends"):
            await expect(page.locator(f"#{part}")).to_contain_text(f"about {MARKUP}")
        for part in ("name", "who", "bars", "sentences", "cvs", "mvs", "trends", "weights"):
            await expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
        assert await page.locator("b, img, .modebar-btn").count() == 0


async def test_a_hundred_cvs_can_be_watched(page, tmp_path):
    async with hundred_cvs(tmp_path) as path, served(path, role=None) as (_, link):
        await page.goto(link)
        await expect(page.locator("#who")).to_contain_text("Read-only")
        await expect(page.locator("#bars .gauge")).to_have_count(101)
        await expect(page.locator("#bars [data-level=warning]")).to_have_text(re.compile("^t77.*Given up"))
        await expect(page.locator("#sentences")).to_contain_text("The high limit of t77 is given up")
        assert not any(url.path.endswith("trends") for url in page.urls)
        flood = await page.add_style_tag(content="#alarms { display: block !important; height: 25vh }")
        for width, height in ((1920, 1080), (1366, 768), (1280, 720)):
            await page.set_viewport_size({"width": width, "height": height})
            await expect(page.locator("#bars .gauge").last).to_be_in_viewport(ratio=0.99)
            await page.evaluate(
                "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
            )
            for part in ("html", "#bars"):
                assert await page.locator(part).evaluate(FITS), (part, width)
        await flood.evaluate("style => style.remove()")

        await button(page, "Tables and trends").click()
        await expect(page.locator("#cvs tbody").first).to_contain_text(re.compile("t77.*Given up"))
        await expect(row(page, "valve")).to_be_in_viewport()
        await expect(button(page, "Change valve")).to_be_disabled()

        await lines(page.locator('#trends [data-name="t00"] .chart'))
        fetched = {name for url in page.urls for name in parse_qs(url.query).get("name", [])}
        assert "t00" in fetched and len(fetched) <= 8

        await button(page, "valve").click()
        await expect(page.locator("#trends figure").first).to_contain_text("valve")
        await page.keyboard.press("/")
        await page.keyboard.type("t98, t77")
        await expect(page.locator("#cvs tbody:visible")).to_have_count(2)
        await expect(page.locator("#trends figure:visible")).to_have_count(3)
        await lines(page.locator('#trends [data-name="t98"] .chart'))

        # What a law without predictions or sub-models would answer.
        async def adaptive(route):
            state = await (await route.fetch()).json()
            state["cvs"][0] |= {"target": None, "adaptation": {"time_constant": 2.5, "frozen": 1}}
            await route.fulfill(json=state | {"weights": {}})

        await expect(page.locator("#adaptation-panel")).to_be_hidden()
        await page.route("**/state", adaptive)
        await expect(page.locator("#adaptation tbody tr > *")).to_have_text(["t00", "2.5 s", "yes"])
        await expect(page.locator("#weight-panel")).to_be_hidden()
        await page.unroute_all(behavior="wait")
