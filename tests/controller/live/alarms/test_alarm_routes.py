"""The alarm list of a real runtime, over real sockets."""

import asyncio
import json

import pytest

from controller.live.service import alarm_handler
from tests.support.plc import Plc, handshake, parse_metrics, plc_fixture, tag  # noqa: F401
from tests.support.site import served
from tests.support.sockets import PATIENCE

SPARE = ("flow", "feed", "switch", "quality", "remote", "wound_up_low", "wound_up_high", "low", "high")
SPARE += ("setpoint", "in_service")  # the PLC's other registers, read as CVs
IMPATIENT = '[runtime]\nio_timeout = "1s"\n'


def twelve_cvs(plc, **lines):
    more = "".join(
        f"[cv.t{n}]\nrange = [0, 100]\nhigh = 95\n{tag(spare, 'read')}" for n, spare in enumerate(SPARE)
    )
    more += (
        IMPATIENT + handshake("permit", "plc_heartbeat", "heartbeat", "in_control") + lines.pop("more", "")
    )
    responses = "".join(f"response.t{n}.valve = {{ gain = 1, lags = [1] }}\n" for n in range(11))
    plc.configure(more=more, responses=responses, **lines)


async def on_top(site):
    return {each["key"]: each["state"] for each in await site.get("alarms") if each["caused_by"] is None}


async def test_a_silent_plc_with_twelve_cvs_is_one_alarm(plc):
    twelve_cvs(plc)
    async with served(plc, cycles=3) as site:
        assert site.runtime.cycle.mode == "control" and await site.get("alarms") == []
        plc.silent = True
        for _ in range(5):
            await site.step()
            assert await on_top(site) == {"plc#link": "unacknowledged"}
        first, *rest = await site.get("alarms")
        assert (first["priority"], first["acknowledged"], first["text"]) == (
            "high",
            False,
            "No answer from plc",
        )
        assert first["action"].startswith("Check the power and cable of plc") and "is down" in first["detail"]
        expected = {"#shed", "#permit", "#plc_heartbeat", "level", "valve", *(f"t{n}" for n in range(11))}
        assert expected <= {each["key"] for each in rest}
        metrics = parse_metrics((await site.client.get("/metrics")).text)
        assert metrics["zonempc_alarm_causes", "high", "unacknowledged"] == 1
        assert metrics["zonempc_alarm_state", "plc#link", "signal", "t0", "medium", "unacknowledged"] == 1

        await site.post("alarms/acknowledge", "olga", keys=["plc#link"])
        await plc.stop()
        plc.silent = False
        await plc.start()
        await site.runtime.devices.settle()
        await site.runtime.devices.connected(PATIENCE)
        await site.step(3)
        assert await on_top(site) == {"#shed": "unacknowledged"}
        await site.post("alarms/acknowledge", "olga", keys=["#shed"])
        await site.post("mode", "olga", mode="control")
        assert await site.get("alarms") == []


async def test_two_dead_devices_are_two_causes(plc, tmp_path):
    (tmp_path / "other").mkdir()
    async with Plc(tmp_path / "other") as other:
        device = f'protocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = {other.port}\nsimulated = true\n'
        twelve_cvs(plc, heater="", device="other", more=f"[devices.other]\n{device}")
        async with served(plc, cycles=3) as site:
            plc.silent = True
            await other.stop()
            await site.step(3)
            assert (await on_top(site)).keys() == {"plc#link", "other#link"}
            causes = {each["key"]: each["caused_by"] for each in await site.get("alarms")}
            assert [causes[key] for key in ("temperature", "heater")] == 2 * ["other#link"]
            assert [causes[key] for key in ("level", "valve", "#shed")] == 3 * ["plc#link"]


async def test_acknowledging_and_shelving_are_audited_and_outlive_a_restart(plc, tmp_path):
    plc.configure(feed="")
    plc.shown = {"level": 99, "feed": 1e6}
    async with served(plc, "advisory", data_dir=tmp_path / "data") as site:
        assert (await site.post("alarms/acknowledge", None, keys=["level"])).status_code == 401
        assert (await site.post("alarms/acknowledge", "olga", keys=["level", "no"])).status_code == 404
        assert (await site.post("alarms/unshelve", "olga", key="level")).status_code == 404
        for seconds in (0, 86401, "1h", None):
            assert (await site.post("alarms/shelve", "olga", key="feed", seconds=seconds)).status_code == 422
        assert set((await on_top(site)).values()) == {"unacknowledged"}
        await site.post("alarms/acknowledge", "olga", keys=["level"])
        await site.post("alarms/shelve", "olga", key="feed", seconds=600, note="in the workshop")
        assert json.loads((tmp_path / "data/alarms.json").read_text())["alarms"].keys() == {"level", "feed"}
        before = await site.get("alarms")
    async with served(plc, "advisory", people={}, data_dir=tmp_path / "data") as site:
        assert await on_top(site) == {"level": "acknowledged", "feed": "shelved"}
        assert await site.get("alarms") == before
        trail = [
            (e["kind"], e["subject"], e["who"]) for e in (await site.get("events", audit=True))["events"]
        ]
        assert {("acknowledged", "level", "olga"), ("shelved", "feed", "olga")} <= set(trail)


async def test_shelving_ends_by_itself_and_does_not_prevent_a_shed(plc):
    async with served(plc) as site:
        plc.shown = {"level": 99}
        await site.step()
        await site.post("alarms/shelve", "olga", key="level", seconds=600)
        await site.step(12)
        assert site.runtime.cycle.mode == "advisory"
        assert await on_top(site) == {"#shed": "unacknowledged", "level": "shelved"}
        await site.post("alarms/shelve", "olga", key="level", seconds=1)
        await asyncio.sleep(1.05)
        assert await on_top(site) == {"level": "unacknowledged"}
        assert [event.subject for event in site.told("unshelved")] == ["level"]


@pytest.mark.parametrize("content", [b"\xff{", b'{"format": 1, "alarms": {"a": 3}}', b'{"format": 2}'])
async def test_an_unusable_file_is_set_aside_and_control_starts(plc, tmp_path, content):
    (data := tmp_path / "data").mkdir()
    (data / "alarms.json").write_bytes(content)
    async with served(plc, data_dir=data) as site:
        assert site.runtime.cycle.mode == "control" and await site.get("alarms") == []
    assert (data / "alarms.json.set-aside").read_bytes() == content


async def test_a_full_disk_does_not_prevent_acknowledging(plc, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("no space left")

    plc.shown = {"level": 99}
    async with served(plc, data_dir=tmp_path / "data") as site:
        monkeypatch.setattr(alarm_handler, "write_marks", refuse)
        reply = await site.post("alarms/acknowledge", "olga", keys=["level"])
        assert "may not outlive a restart: no space left" in reply.json()["detail"]
        assert await on_top(site) == {"level": "acknowledged"}
        monkeypatch.undo()
    assert "olga" in (tmp_path / "data/alarms.json").read_text()
