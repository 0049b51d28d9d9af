"""Reading and changing a running controller over HTTP."""

import asyncio
import re
import signal

import httpx
import jsonschema
import pytest

from controller.live.history.reader import History
from controller.live.web.api.state import StateView
from controller.settings.loader import load_config
from tests.support.plc import Plc, handshake, plc_fixture, tag  # noqa: F401
from tests.support.site import served
from tests.support.sockets import PATIENCE, until
from zonempc._cli.demo_loop import Console, close_loop, on_free_ports

ZONE = "low = 45\nhigh = 55"
CONSTRAINT = "[constraints.load]\nterms = { valve = 2, feed = 1 }\nhigh = 170\n"


async def test_the_state_and_trends_show_the_plant_and_fit_their_description(plc, tmp_path):
    plc.configure(zone="low = 50", level='unit = "%"', feed="", more=CONSTRAINT)
    async with served(plc, cycles=0, data_dir=tmp_path / "data") as site:
        early = await site.get("state")
        assert (early["cycle"], early["cycling"], early["cvs"][0]["status"]) == (None, False, "unknown")
        assert (await site.get("trends", name=["level", "load"]))["trends"][1]["values"] == []
        await site.step(3)
        state, trends = await site.get("state"), await site.get("trends", name=["level", "valve", "load"])
        (level,), (valve,), (load,) = state["cvs"], state["mvs"], state["constraints"]
        assert (state["mode"], state["cycle"], state["cycling"]) == ("control", 2, True)
        assert (level["unit"], level["low"], level["high"], level["status"]) == ("%", 50, None, "below")
        assert level["value"] == pytest.approx(plc.level) and level["target"] == pytest.approx(50, abs=0.01)
        assert (valve["value"], valve["next"], valve["status"]) == (44, pytest.approx(46), "at_rate")
        assert (load["value"], load["target"]) == (2 * 44 + 10, pytest.approx(2 * 50 + 10, abs=0.1))
        assert state["devices"][0]["up"] and "valve" in valve["reason"]

        level, valve, load = trends["trends"]
        assert trends["times"] == [-120, -60, 0]
        assert (valve["values"], load["values"], load["high"]) == ([40, 42, 44], [90, 94, 98], 3 * [170])
        assert (level["future"]["times"][0], valve["future"]["times"][0], load["future"]) == (60, 0, None)
        assert valve["future"]["values"][0] == pytest.approx(46, abs=0.01)

        description = await site.get("openapi.json")
        for route, body in (("state", early), ("state", state), ("trends", trends)):
            answer = description["paths"][f"/api/v1/{route}"]["get"]["responses"]["200"]
            jsonschema.validate(body, answer["content"]["application/json"]["schema"] | description)

        plc.shown["level"] = float("nan")
        await site.step()
        state = await site.get("state")
        assert (state["cvs"][0]["value"], state["cvs"][0]["status"]) == (None, "bad")
        assert [alarm["key"] for alarm in state["alarms"]] == ["level"]


async def test_ten_consoles_share_one_answer(plc, monkeypatch):
    built, describe = [], StateView.describe
    monkeypatch.setattr(StateView, "describe", lambda self: built.append(1) or describe(self))
    async with served(plc, cycles=3) as site:
        assert not built
        await asyncio.gather(*(site.get("state") for _ in range(10)))
        assert len(built) == 1
        await site.change("level", setpoint=52)  # shown at once, not after the next cycle
        assert (await site.get("state"))["cvs"][0]["low"] == 52


async def test_a_change_acts_is_audited_and_outlives_a_restart_as_do_the_trends(plc, tmp_path):
    data, note = tmp_path / "data", '<b>"why"</b> =1+1; é'
    async with served(plc, data_dir=data) as site:
        reply = await site.post("changes", "olga", name="valve", settings={"high": 45}, note=note)
        assert reply.status_code == 200
        await site.step(20)
        assert plc.valve == pytest.approx(45, abs=0.01)
        state = await site.get("state")
        assert (state["cvs"][0]["status"], state["mvs"][0]["status"]) == ("given_up", "at_high")
        assert state["given_up"][0]["to"] == ["valve.high"]
        assert (await site.get("trends", name="valve"))["trends"][0]["high"] == [90, *20 * [45]]
        assert (await site.change("valve", "olga", cost=1)).status_code == 403
        await until(lambda: History(data).latest_events(kinds=["refused"]))
        refused, change, *_ = (await site.get("events", audit=True))["events"]
        assert (change["kind"], change["who"], change["subject"]) == ("change", "olga", "valve")
        assert note in change["text"] and (refused["who"], refused["subject"]) == ("olga", "valve")
        assert (await site.get("events", before=refused["id"], count=1, audit=True))["events"] == [change]
    async with served(plc, people={}, data_dir=data) as site:
        assert (await site.get("state"))["mvs"][0]["high"] == 45
        async with asyncio.timeout(PATIENCE):
            while len(values := (await site.get("trends", name="valve"))["trends"][0]["values"]) == 1:
                await asyncio.sleep(0.01)
        assert values[:2] == [40, 42] and len(values) == 22
        assert (await site.get("trends", name="valve"))["trends"][0]["high"] == [90, *21 * [45]]


async def test_what_is_refused_changes_nothing_and_is_audited(plc):
    plc.configure(zone=ZONE, valve=tag("low", "operator.low"), feed="", more=CONSTRAINT)
    cases = [
        ("olga", "level", {"high": 101}, 422, "inside the range"),
        ("erik", "level", {"low": -1}, 422, "inside the range"),
        ("olga", "valve", {"high": 91}, 422, "inside the range"),
        ("olga", "level", {"low": 56}, 422, "swapped"),
        ("olga", "level", {"high": 60, "rank": 2}, 403, "only an engineer"),
        ("olga", "load", {"in_service": False}, 403, "only an engineer"),
        ("erik", "valve", {"low": 20}, 422, "from a tag"),
        ("erik", "valve", {"range": 1}, 422, "cannot be changed"),
        ("erik", "levl", {"low": 40}, 422, "level"),
        ("erik", "feed", {"low": 1}, 422, "not a CV"),
        ("erik", "level", {"low": True}, 422, "low"),
        ("erik", "level", {"in_service": 0.5}, 422, "in_service"),
        ("erik", "level", {"low": "40"}, 422, "low"),
        ("erik", "level", {"cost": 10**400}, 422, "1e15"),
        ("erik", "level", {}, 422, "settings"),
    ]
    async with served(plc) as site:
        config = site.runtime.cycle.config
        for who, name, settings, status, words in cases:
            for route in ("changes", "preview"):
                reply = await site.post(route, who, name=name, settings=settings)
                assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text
                assert site.told("refused")[-1].who == who
        reply = await site.post("mode", mode="off", note="one\nmode control: chosen by erik")
        assert reply.status_code == 422 and "one line" in reply.text
        assert site.runtime.cycle.config is config and len(site.told("refused")) == 2 * len(cases) + 1
        assert (await site.get("state"))["mvs"][0]["from_tags"] == ["low"]
        assert (await site.change("level", rank=2, cost=-1)).status_code == 200
        assert (await site.change("level", "olga", in_service=False)).status_code == 200
        (level,) = (await site.get("state"))["cvs"]
        assert (level["ranks"], level["cost"], level["status"]) == ([2, 2], -1, "out_of_service")


async def test_of_two_changes_from_the_same_screen_only_one_is_made(plc, tmp_path):
    plc.configure(zone=ZONE)
    async with served(plc, data_dir=tmp_path / "data") as site:
        asks = (
            site.post("changes", name="level", settings={"high": v}, expected={"high": 55}) for v in (60, 70)
        )
        replies = await asyncio.gather(*asks)
        made = [high for high, reply in zip((60, 70), replies, strict=True) if reply.status_code == 200]
        assert sorted(reply.status_code for reply in replies) == [200, 409]
        assert [site.runtime.cycle.config.cv["level"].high] == made


async def test_a_change_that_cannot_be_stored_is_not_made(plc, tmp_path):
    async with served(plc, data_dir=tmp_path / "data") as site:
        (tmp_path / "data" / "changes.json.new").mkdir()
        assert (await site.change("level", setpoint=60)).status_code == 503
        assert site.runtime.cycle.config.cv["level"].setpoint == 50


async def test_modes(plc):
    plc.configure(more=handshake("permit"))
    plc.permit = 0
    async with served(plc, "advisory") as site:
        reply = await site.post("mode", "olga", mode="control")
        assert reply.status_code == 422 and "permit" in reply.text
        plc.permit = 1
        await site.step()
        assert (await site.post("mode", "olga", mode="control", expected="off")).status_code == 409
        assert (await site.post("mode", "olga", mode="control", expected="advisory")).status_code == 200
        await site.step()
        assert len(plc.writes) == 1 and (await site.get("state"))["reason"] == "chosen by olga"
        # No stale screen keeps an operator from leaving control.
        assert (await site.post("mode", "olga", mode="advisory", expected="off")).status_code == 200
        await site.step()
        assert len(plc.writes) == 1


async def test_reload(plc):
    async with served(plc) as site:
        plc.configure(zone="setpoint = 30")
        assert (await site.post("reload", "olga")).status_code == 403
        assert (await site.post("reload")).status_code == 200
        assert (await site.get("state"))["cvs"][0]["low"] == 30 and site.told("reload")[0].who == "erik"
        plc.configure(more='[web]\nhosts = ["edge"]')
        reply = await site.post("reload")
        assert reply.status_code == 422 and "only a restart" in reply.text


async def test_only_an_engineer_accepts_new_tuning(plc, tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / "tuning.toml").write_text("# Format 1. Derived from the configuration 0\n")
    async with served(plc, data_dir=data) as site:
        assert (await site.post("reload", "olga", accept_tuning=True)).status_code == 403
        assert (await site.post("reload", accept_tuning="yes")).status_code == 422
        assert (await site.client.post("/api/v1/reload", headers=site.bearer("erik"))).status_code == 200
        assert site.runtime.cycle.config.tuning.method == "rules"
        assert "tuning is accepted" in (await site.post("reload", accept_tuning=True)).json()["detail"]
        assert 'method = "search"' in (data / "tuning.toml").read_text()
        assert site.told("reload")[-1].who == "erik" and "is accepted" in site.told("reload")[-1].text


async def test_names_with_dots_slashes_and_spaces(plc):
    name = "TI 1/2.high <é>"
    plc.configure(valve="high = 45")
    text = (
        plc.path.read_text()
        .replace("cv.level", f'cv."{name}"')
        .replace("response.level", f'response."{name}"')
    )
    plc.path.write_text(text, encoding="utf-8")
    async with served(plc) as site:
        (cv,) = (await site.get("state"))["cvs"]
        assert (cv["name"], cv["status"], cv["active"]) == (name, "given_up", ["setpoint"]) and cv["reason"]
        assert (await site.get("trends", name=name))["trends"][0]["values"] == [40]
        for route in ("preview", "changes"):
            assert (await site.post(route, name=name, settings={"setpoint": 44})).status_code == 200


async def test_bad_queries_get_a_reason(plc, tmp_path):
    async with served(plc, data_dir=tmp_path / "data") as site:
        for route, status in {
            "/api/v1/trends?name=levl": 404,
            "/api/v1/trends?name=%ff%00": 404,
            "/api/v1/trends?samples=0": 422,
            "/api/v1/trends?" + "name=level&" * 51: 422,
            "/api/v1/events?before=" + "9" * 30: 422,
            "/static/%00": 404,
            "/static/%2e%2e/server.py": 404,
            "/static/" + "x" * 5000: 404,
            "/docs": 404,
            "/redoc": 404,
        }.items():
            reply = await site.client.get(route)
            assert reply.status_code == status and reply.json()["detail"], route


async def test_the_demo_shows_a_link_and_keeps_running(tmp_path):
    plc = Plc(tmp_path)  # only for its configuration
    plc.configure(
        more='[simulation]\nplant = "linear"\nduration = "3min"', responses="at = { level = 40, valve = 40 }"
    )
    config = on_free_ports(load_config(plc.path))
    link = asyncio.get_running_loop().create_future()
    console = Console(link.set_result, lambda: config)
    demo = asyncio.create_task(close_loop(config, tmp_path, 0.02, console, keep_running=True))
    try:
        async with asyncio.timeout(PATIENCE):
            url, token = re.fullmatch(r"(http://127\.0\.0\.1:\d+/)#token=(\w+)", await link).groups()
            async with httpx.AsyncClient(
                base_url=url, trust_env=False, verify=False, timeout=PATIENCE
            ) as client:

                async def cycle():
                    return (await client.get("api/v1/state")).json()["cycle"] or 0

                assert (await client.post("api/v1/login", json={"token": token})).json()["role"] == "engineer"
                assert (await client.post("api/v1/reload")).status_code == 200  # the ports are no change
                assert (await client.post("api/v1/mode", json={"mode": "off"})).status_code == 200
                goal = await cycle() + 6
                while await cycle() < goal:
                    await asyncio.sleep(0.02)
            assert not demo.done()
            signal.raise_signal(signal.SIGINT)
            outcome = await demo
    finally:
        demo.cancel()
    # Leaving control on purpose is no failure, and only the scenario is compared.
    assert (outcome.mode, outcome.uncontrolled_cycles, len(outcome.truth)) == ("off", 0, 4)
