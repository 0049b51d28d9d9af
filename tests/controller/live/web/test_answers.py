"""The API's answers to "why not more?" and "what will it do?", and the limits of earlier runs."""

import asyncio
import threading
from functools import partial

import pytest

from controller.core.laws.zone_mpc import law
from controller.live.history.reader import History
from controller.live.web.api.earlier_limits import with_limits
from tests.support.plc import plc_fixture, tag  # noqa: F401
from tests.support.site import served

ZONE, PROFIT = "low = 20\nhigh = 80", "high = 60\ncost = -3"


async def test_a_limit_that_holds_back_earns_what_its_preview_shows(plc):
    plc.configure(zone=ZONE, valve=PROFIT)
    async with served(plc, cycles=2) as site:
        (limit,) = (await site.get("state"))["holding_back"]
        numbers = {"value": 60, "holds_to": 68, "price": 3, "earns": 24}
        assert limit == pytest.approx({"limit": "valve.high", "name": "valve", "setting": "high"} | numbers)
        reply = await site.post("preview", name="valve", settings={"high": limit["holds_to"]})
        valve = reply.json()["variables"][0]
        assert 3 * (valve["after"]["target"] - valve["before"]["target"]) == pytest.approx(limit["earns"])
        await site.change("valve", high=65)  # what was found for the old limit is not offered
        assert (await site.get("state"))["holding_back"] == []


async def test_explanations_are_worked_out_once_and_on_the_web_thread(plc, monkeypatch, tmp_path):
    threads = []

    def watched(real, *arguments):
        threads.append(threading.current_thread().name)
        return real(*arguments)

    for name in ("all_reasons", "holding_back"):
        monkeypatch.setattr(law, name, partial(watched, getattr(law, name)))
    plc.configure(zone=ZONE, valve=PROFIT)
    async with served(plc, cycles=3, data_dir=tmp_path / "data") as site:
        await site.get("trends", name="valve")
        assert (await site.client.get("/metrics")).status_code == 200 and not threads
        await asyncio.gather(*(site.get("state") for _ in range(3)))
        await site.change("level", low=21)  # the state is built again
        await site.get("state")
        assert len(threads) == 2
        await site.post("preview", name="valve", settings={"high": 62})
    assert set(threads) == {"web"}


async def test_a_plan_that_ends_short_says_why(plc):
    plc.configure(zone=ZONE, valve=PROFIT, max_move=0.02)
    async with served(plc, cycles=2) as site:
        level, valve = (await site.get("trends", name=["level", "valve"]))["trends"]
        gap = valve["target"] - valve["future"]["values"][-1]
        assert valve["short_of_target"].startswith(f"The plan ends {gap:.3g} from the target")
        assert "the rate limit of valve" in level["short_of_target"]
        await site.change("valve", cost=0)
        await site.step(2)
        assert (await site.get("trends", name="valve"))["trends"][0]["short_of_target"] == ""


async def test_the_history_gives_the_limits_that_the_trends_showed(plc, tmp_path):
    plc.configure(zone=ZONE, valve=tag("high", "operator.high"))
    async with served(plc, cycles=2, data_dir=tmp_path / "data") as site:
        await site.change("level", low=25)
        for high in (70, 5, 75):  # 5 is refused
            plc.shown["high"] = high
            await site.step(2)
        level, valve = (await site.get("trends", name=["level", "valve"]))["trends"]
    assert valve["high"][2:] == [70, 70, 70, 70, 75, 75]
    history = History(tmp_path / "data")
    for count in (8, 3):  # the last three begin after the changes
        found = [limits for _, limits in with_limits(history, history.latest_cycles(count))]
        assert [limits["level"][0] for limits in found] == level["low"][-count:]
        assert [limits["valve"][1] for limits in found] == valve["high"][-count:]
