"""The audit, the retest and going back, over HTTP."""

import asyncio

import pytest

from tests.support.audits import channel, publish
from tests.support.plc import parse_metrics, plc_fixture  # noqa: F401
from tests.support.site import served
from zonempc._cli.child_process import audit_in_a_process

ZONE = "low = 30\nhigh = 50"


async def metrics(site, prefix):
    values = parse_metrics((await site.client.get("/metrics")).text)
    return {tuple(key[1:]): value for key, value in values.items() if key[0] == f"zonempc_{prefix}"}


async def retest(site):
    return (await site.get("state"))["retest"]


async def test_the_audit_is_served_as_soon_as_there_is_one(plc):
    plc.configure(temperature="setpoint = 40", feed="")
    async with served(plc) as site:
        none = await site.get("audit")
        assert (none["time"], none["channels"]) == (None, []) and "makes no audits" in none["why_none"]
        assert (await site.get("state"))["model"]["audited"] is None
        right, unknown = channel("level", "valve", "right", 1.0), channel("level", "feed", "unknown", 3.0)
        publish(site.runtime, right, unknown)  # which tells no event
        assert (await site.get("state"))["model"]["audited"] == (await site.get("audit"))["time"] > 0

        wrong = channel("temperature", "heater", "wrong", 2.0, 0.9)
        lacking = channel("level", "heater", "wrong", None, 0.3)
        publish(site.runtime, right, unknown, lacking, wrong)
        audit = await site.get("audit")
        assert audit["channels"] == [wrong, lacking, right, unknown]
        assert (audit["mvs_to_test"], audit["why_none"]) == (["heater"], "")
        ratios = {("heater", "temperature"): 2, ("valve", "level"): 1}
        assert await metrics(site, "channel_gain_ratio") == ratios
        verdicts = {("heater", "temperature"): 1, ("heater", "level"): 1, ("valve", "level"): 0}
        assert await metrics(site, "channel_wrong") == verdicts


@pytest.mark.slow
async def test_a_real_audit_of_a_retest_fits_the_shape(plc, tmp_path):
    plc.configure(zone=ZONE)
    plc.path.write_text(plc.path.read_text().replace("gain = 1,", "gain = 2,"))
    async with served(plc, data_dir=tmp_path / "data", auditor=audit_in_a_process) as site:
        assert "hundreds of good samples" in (await site.get("audit"))["why_none"]
        assert (await site.post("retest/start")).status_code == 200
        while not site.runtime.audits.busy:
            await site.step()
            assert (plc.samples < 1000) and site.runtime.cycle.retest.mvs
        await asyncio.wait([site.runtime.audits._task])
        (found,) = (await site.get("audit"))["channels"]
        assert [found] == site.runtime.audits.latest["channels"]
        assert (found["verdict"], found["gain_ratio"]) == ("wrong", pytest.approx(0.5, rel=0.1))


async def test_an_engineer_starts_a_retest_and_an_operator_stops_it(plc):
    plc.configure(zone=ZONE)
    async with served(plc, "advisory") as site:
        reply = await site.post("retest/start")
        assert reply.status_code == 422 and "needs the mode control" in reply.text
        await site.post("mode", mode="control")
        for who, body, status in [
            (None, {}, 401),
            ("olga", {}, 403),
            ("erik", {"mvs": ["level"]}, 422),
            ("erik", {"mvs": None}, 422),
        ]:
            assert (await site.post("retest/start", who, **body)).status_code == status
        for route in ("changes", "preview"):
            for value in (True, None, 0, [], ["valve"]):
                assert (await site.post(route, name="", settings={"retest": value})).status_code == 422
        await site.step(5)
        assert not (await retest(site))["on"] and plc.valve == pytest.approx(40, abs=0.02)

        assert (await site.post("retest/start", mvs=["valve"], note="worn")).status_code == 200
        assert (await site.post("retest/start")).status_code == 409
        assert (site.told("change")[-1].who, "worn" in site.told("change")[-1].text) == ("erik", True)
        await site.step(30)
        now = await retest(site)
        assert [now[key] for key in ("on", "mvs", "who", "state", "samples")] == [
            True,
            ["valve"],
            "erik",
            "moving",
            30,
        ]
        assert max(abs(after - 40) for *_, after in plc.writes) > 0.5
        assert await metrics(site, "retest") == {(): 1}

        seen = (await site.post("preview", "olga", name="level", settings={"low": 48})).json()
        assert seen["variables"][0]["after"]["target"] == pytest.approx(48, abs=0.1)
        assert seen["warnings"] == ["A retest is on, and its test moves are not shown."]
        assert await retest(site) == now

        for _ in range(2):
            assert (await site.post("retest/stop", "olga", note="shift change")).status_code == 200
        state = await site.get("state")
        assert (state["mode"], state["retest"]["on"]) == ("control", False)
        assert state["retest"]["ending"] == "olga has stopped it (shift change)"
        assert await metrics(site, "retest") == {(): 0}


async def test_a_disk_holds_back_a_start_but_never_a_stop(plc, monkeypatch):
    plc.configure(zone=ZONE)
    waiting, written = asyncio.Event(), asyncio.Event()

    async def full(_):
        raise OSError("the disk is full")

    async def slow_at_first(_):
        if not waiting.is_set():
            waiting.set()
            await written.wait()

    async with served(plc) as site:
        assert (await site.post("retest/start")).status_code == 200
        monkeypatch.setattr(site.runtime, "secure_audit", full)
        assert (await site.post("retest/stop", "olga")).status_code == 200
        assert (await site.post("retest/start")).status_code == 503

        monkeypatch.setattr(site.runtime, "secure_audit", slow_at_first)
        start = asyncio.create_task(site.post("retest/start"))
        await waiting.wait()
        await site.post("retest/stop", "olga")
        written.set()
        assert (await start).status_code == 409 and not (await retest(site))["on"]


async def test_an_engineer_goes_back_to_the_previous_model(plc):
    async with served(plc) as site:
        first, model = (await site.get("state"))["model"], site.runtime.cycle.config.model
        assert first["previous"] is None and (await site.post("reload", go_back=True)).status_code == 422
        plc.path.write_text(plc.path.read_text().replace("gain = 1,", "gain = 2,"))
        await site.post("reload")
        second = (await site.get("state"))["model"]
        assert second["previous"] == first["name"] != second["name"]
        assert (await site.post("reload", "olga", go_back=True)).status_code == 403
        assert (await site.post("reload", go_back=True, accept_tuning=True)).status_code == 422
        assert (await site.post("reload", go_back=True)).status_code == 200
        assert (await site.get("state"))["model"] == first | {"previous": second["name"]}
        assert site.runtime.cycle.config.model == model
