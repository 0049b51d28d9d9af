"""The report against the record that the simulated plant keeps of itself."""

import asyncio
import json
import shutil
import sqlite3
import time
from contextlib import closing

import httpx
import numpy as np
import pytest
from fastapi import APIRouter, FastAPI

from controller.live.history.reader import History, Period
from controller.live.web.api.report import add_report
from controller.workbench.performance.figures import performance
from controller.workbench.performance.report import render
from controller.workbench.performance.tables import as_text
from tests.support.deployment import ROOT
from tests.support.plc import handshake, parse_metrics, plc_fixture, tag  # noqa: F401
from tests.support.site import served
from zonempc._cli.child_process import report_in_a_process

START, NOTE = 1_700_000_000.0, "<script>alert(1)</script>"


class Plant:
    """The tank with a wandering load, its own record, and a wall clock that follows its samples."""

    def __init__(self, plc, monkeypatch):
        self.plc, self.data, self.rows, self.low = plc, plc.path.with_suffix(".data"), [], 45
        self._noise = np.random.default_rng(0)
        monkeypatch.setattr(time, "time", lambda: START + 60 * plc.samples)

    async def run(self, site, samples):
        """With no site, the controller is down."""
        plc = self.plc
        for _ in range(samples):
            plc.feed, valve = 10 + self._noise.normal(0, 0.3), plc.valve
            await site.step() if site else plc._advance()
            self.rows.append((bool(site), bool(site and plc.in_control), plc.level, valve, self.low))

    def columns(self):
        return map(np.array, zip(*self.rows, strict=True))


@pytest.fixture
def plant(plc, monkeypatch):
    plc.configure(zone="low = 45\nhigh = 80", valve="cost = 2", more=handshake("permit", "in_control"))
    plc.valve = plc.level = 50.0
    return Plant(plc, monkeypatch)


async def test_the_figures_agree_with_the_plants_own_record(plant, plc, cli):
    async with served(plc, "advisory", cycles=0, data_dir=plant.data) as site:
        await plant.run(site, 40)
        await site.post("mode", "olga", mode="control")
        await plant.run(site, 50)
        await site.post("changes", "olga", name="level", settings={"low": 46}, note=NOTE)
        plant.low = 46
        await plant.run(site, 50)
        plc.permit = 0
        await plant.run(site, 5)
        plc.permit, plc.valve = 1, 50.0
        await plant.run(site, 35)
        metrics = parse_metrics((await site.client.get("/metrics")).text)
    first_run = performance(History(plant.data))
    await plant.run(None, 20)
    async with served(plc, people={}, cycles=0, data_dir=plant.data) as site:
        await plant.run(site, 100)

    page = plc.path.with_name("report.html")
    code, out, errors = cli("report", plc.path, "--json", "--out", page)
    assert code == 0, errors
    report = json.loads(out)
    running, on, level, valve, low = plant.columns()
    assert (report["seconds"], report["mode_seconds"]["not_running"]) == (60 * len(on), 60 * 20)
    assert report["service_factor"] == report["mvs"]["valve"]["service_factor"] == pytest.approx(on.mean())
    assert report["service_factor_while_running"] == pytest.approx(on[running].mean())
    assert np.mean(report["timeline"]["control"]) == pytest.approx(on.mean(), abs=1e-3)
    for control, rows in (("on", on), ("off", running & ~on)):
        own, values = report["cvs"]["level"][control], level[rows]
        assert own["in_zone"] == pytest.approx(np.mean(values >= low[rows] - 0.1))
        assert own["mean_violation"] == pytest.approx(np.maximum(low[rows] - values, 0).mean(), abs=1e-5)
        found = [own[key] for key in ("mean", "std", "min", "max")]
        assert found == pytest.approx([values.mean(), values.std(), values.min(), values.max()], abs=1e-5)
        assert report["benefit"][control]["mean_cost"] == pytest.approx(2 * valve[rows].mean())
        assert report["benefit"][control]["stretches"] == 2
    assert report["benefit"]["per_hour"] == pytest.approx(
        2 * (valve[running & ~on].mean() - valve[on].mean())
    )
    # With a gain of 1, a unit less of level is a unit less of the valve, which costs 2 an hour.
    limit = report["limits"][0]
    assert (limit["name"], limit["limit"], limit["seconds"]) == ("level", "low", 60 * on.sum())
    assert limit["cost_per_unit"] == pytest.approx(2 * on.sum() / 60, rel=0.03)
    assert {cause: each["count"] for cause, each in report["sheds"].items()} == {"permit": 1}
    assert (report["changes"]["by_person"], report["changes"]["by_variable"]) == ({"olga": 2}, {"level": 1})
    assert report["model_health"]["level"]["rms_error"] == pytest.approx(0.12, rel=0.5)
    assert "<script" not in page.read_text("utf-8") and "&lt;script" in page.read_text("utf-8")

    def total(name, *labels):
        return metrics[f"zonempc_{name}_total", *labels]

    own, seconds = first_run["cvs"]["level"]["on"], total("cv_compared_seconds", "on", "level")
    offset = (
        total("cv_offset", "on", "level", "plus") - total("cv_offset", "on", "level", "minus")
    ) / seconds
    derived = {
        "in_zone": total("cv_compared_in_zone_seconds", "on", "level") / seconds,
        "mean": 50 + offset,
        "std": (total("cv_squared_offset", "on", "level") / seconds - offset**2) ** 0.5,
    }
    assert derived == pytest.approx({key: own[key] for key in derived})
    cost = 3600 * total("accrued_cost", "off", "plus") / total("costed_seconds", "off")
    assert cost == pytest.approx(first_run["benefit"]["off"]["mean_cost"])
    assert total("limit_cost", "low", "level") == pytest.approx(first_run["limits"][0]["cost_per_unit"])
    assert total("mv_in_control_seconds", "valve") == first_run["mode_seconds"]["control"]
    assert (total("alarm_onsets"), total("operator_changes", "change")) == (first_run["alarms"]["count"], 1)

    # Periods that begin or end in the stop, after the limit's change, and after the last cycle.
    await plant.run(None, 11)
    running, on, level, _, low = plant.columns()
    for start, end in ((100, 189), (190, 249), (250, 309)):
        part = performance(History(plant.data), Period(START + 60 * start, START + 60 * end))
        rows = slice(start, end + 1)
        assert (part["seconds"], part["service_factor"]) == (
            60 * len(on[rows]),
            pytest.approx(on[rows].mean()),
        )
        assert part["cvs"]["level"]["on"]["in_zone"] == pytest.approx(np.mean(level[rows][on[rows]] >= 45.9))


async def test_limits_from_tags_an_mv_out_of_service_and_a_wrong_model_are_followed(plant, plc):
    plc.configure(zone="high = 80", level=f"[cv.level.operator]\n{tag('low')}", temperature="", heater="")
    async with served(plc, "advisory", cycles=0, data_dir=plant.data) as site:
        for plc.low in (10, 60, 85):  # the last is above the high limit, and refused
            await plant.run(site, 10)
        await site.post("changes", name="level", settings={"high": 90})
        await site.post("mode", mode="control")
        await plant.run(site, 4)
        await site.change("heater", in_service=False)
        site.runtime.model_health.scores["level"], site.runtime.model_health.gain_ratios["level"] = 2.0, 1.7
        await plant.run(site, 6)
    report = performance(History(plant.data))
    off, health = report["cvs"]["level"]["off"], report["model_health"]["level"]
    assert (off["in_zone"], off["mean_violation"]) == pytest.approx((1 / 3, 20 / 3), abs=0.1)
    assert report["cvs"]["temperature"]["on"]["in_zone"] is None
    assert [mv["service_factor"] for mv in report["mvs"].values()] == [10 / 40, 4 / 40]
    assert (health["worst_score"], health["wrong_seconds"]) == (2, 360)
    assert report["alarms"]["per_hour"] == report["alarms"]["count"] * 60 / 40 > 0
    assert report["benefit"]["statement"] == "The history cannot tell the benefit: no variable has a cost."


async def test_a_new_price_is_no_benefit_and_lost_records_are_owned_up_to(plant, plc):
    async with served(plc, "advisory", cycles=0, data_dir=plant.data) as site:
        await plant.run(site, 10)
        await site.change("valve", cost=3)
        await plant.run(site, 10)
    report = performance(History(plant.data))
    assert report["benefit"]["off"]["mean_cost"] == pytest.approx(150) and "Costs were" in report["notes"][1]

    with closing(sqlite3.connect(plant.data / "history.sqlite")) as file, file:
        file.execute("UPDATE cycles SET details = x'00' WHERE id = 15")
        file.execute("DELETE FROM cycles WHERE id IN (17, 18)")
    report = performance(History(plant.data))
    assert report["mode_seconds"]["not_running"] == 120
    assert "For 3 min, the history cannot tell which limits" in as_text(report)
    assert "60 s are damaged" in render(report)


@pytest.mark.parametrize("unit", ["zone", "smlp", "gpc", "pole-placement"])
def test_a_released_history_reports_and_says_what_it_cannot_tell(unit, command, tmp_path):
    shutil.copytree(ROOT / "tests/released/units" / unit / "data", tmp_path / "old")
    report = command("report", "--data-dir", "old", "--json", "--out", "old.html")
    assert 0.9 < report["service_factor"] <= 1 and "cannot tell what the limits cost" in report["notes"][1]
    assert all(cv["on"]["in_zone"] is not None for cv in report["cvs"].values())
    assert all(limit["cost_per_unit"] is None for limit in report["limits"])
    assert "it runs from" in command("report", "old", "--to", "2001-01-01", code=2)
    assert "data directory" in command("report", "old", "--out", "old/history.sqlite", code=2)


async def test_the_console_gets_the_report_while_the_controller_cycles(plc, tmp_path):
    async with served(plc, data_dir=tmp_path / "data", cycles=5) as site:
        while not History(tmp_path / "data").ids():
            await asyncio.sleep(0.05)
        asked = asyncio.create_task(site.client.get("/api/v1/report.html", params={"from": "1h", "to": ""}))
        while not asked.done():
            await site.step()
            await asyncio.sleep(0.1)
        assert asked.result().headers["content-type"].startswith("text/html")
        assert "service factor" in asked.result().text and not site.runtime.events.alarms
        assert (await site.get("report"))["service_factor"] == 1
        for query, words in (({"from": "soon"}, "takes a time"), ({"to": "2001-01-01"}, "no cycles")):
            reply = await site.client.get("/api/v1/report", params=query)
            assert reply.status_code == 422 and words in reply.json()["detail"]


async def test_reports_are_made_one_at_a_time_and_few_may_wait(tmp_path):
    working, most = [], []

    async def reporter(*_):
        working.append(1)
        most.append(len(working))
        await asyncio.sleep(0.2)
        working.pop()
        return b"{}"

    app, router = FastAPI(), APIRouter()
    add_report(router, tmp_path, reporter)
    app.include_router(router)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost") as client:
        replies = await asyncio.gather(*(client.get("/report") for _ in range(6)))
    assert sorted(reply.status_code for reply in replies) == [200] * 4 + [503] * 2 and max(most) == 1


async def test_a_cancelled_report_ends_its_process(tmp_path, monkeypatch):
    started, start = asyncio.Queue(), asyncio.create_subprocess_exec

    async def noted(*line, **options):
        started.put_nowait(child := await start(*line, **options))
        return child

    monkeypatch.setattr(asyncio, "create_subprocess_exec", noted)
    task = asyncio.create_task(report_in_a_process(tmp_path, None, None, "json"))
    child = await started.get()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled() and child.returncode is not None
