"""The fault table's rows for CVs, DVs and MVs, through the real runtime and sockets.

The level rests at 40 and its set point is 50, so the valve's first moves are 42, 44, 46.
"""

import math
from datetime import UTC, datetime, timedelta

import pytest

from controller.settings.errors import InputError
from tests.support.plc import plc_fixture, stepped, tag  # noqa: F401
from tests.support.sockets import free_port

CONTROL, ADVISORY = ["control"], ["advisory"]
PREDICT_FOR_THREE = '[runtime]\nbad_cv_timeout = "3min"\n'

# The settings that detect it, what the PLC shows, and the alarm's words.
BAD_LEVEL = {
    "quality": (tag("quality"), {"quality": 0}, "quality tag"),
    "range": ("", {"level": 126}, "outside the valid range"),
    "nan": ("", {"level": math.nan}, "not finite"),
    "fault code": ("", {"level": 99}, "fault value"),
}


@pytest.mark.parametrize("fault", BAD_LEVEL)
async def test_cv_bad_is_predicted_through_and_then_sheds(plc, fault):
    settings, shown, words = BAD_LEVEL[fault]
    plc.configure(level=settings, more=PREDICT_FOR_THREE)
    async with stepped(plc) as run:
        await run.step()
        plc.shown = shown
        assert await run.step(3) == 3 * CONTROL
        assert plc.written("valve") == pytest.approx([42, 44, 46, 48])
        # The model is exact, so the prediction is the truth.
        assert run.reports[-1].record.decision.estimates["level"] == pytest.approx(plc.level, abs=1e-3)
        assert await run.step(2) == 2 * ADVISORY
        assert words in run.alarms["level"]
        with pytest.raises(InputError, match="control cannot start: level is bad"):
            run.resume()
        plc.shown = {}
        assert await run.step(3) == 3 * ADVISORY
        assert len(plc.writes) == 4 and not run.alarms
        assert (run.sheds, run.told("level")) == (["cv"], ["alarm", "cleared"])


async def test_cv_bad_frozen(plc):
    plc.configure(level='frozen_after = "2min"', more=PREDICT_FOR_THREE)
    plc.shown = {"level": 40}
    async with stepped(plc) as run:
        assert await run.step(7) == 6 * CONTROL + ADVISORY
        assert [report.record.values["level"] for report in run.reports] == 3 * [40] + 4 * [None]
        assert "frozen at 40" in run.alarms["level"]
        plc.shown = {}
        await run.step()
        assert (run.sheds, run.told("level")) == (["cv"], ["alarm", "cleared"])


async def test_cv_bad_spike_moves_nothing_but_a_lasting_jump_is_believed(plc):
    plc.configure(zone="setpoint = 40", level="max_step = 5")
    async with stepped(plc) as run:
        for shown in (40, 70, 40, 70, 70):
            plc.shown = {"level": shown}
            await run.step()
        assert plc.writes == []
        await run.step()
        assert plc.written("valve") == pytest.approx([38])
        assert run.told("level") == 2 * ["alarm", "cleared"] and not run.sheds


async def test_cv_bad_age_and_opc_ua_quality(plc):
    from asyncua import Server, ua

    server, url = Server(), f"opc.tcp://127.0.0.1:{free_port()}"
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    node = await server.nodes.objects.add_variable(
        ua.NodeId("level", await server.register_namespace("urn:tank")), "level", 40.0
    )
    device = f'[devices.dcs]\nprotocol = "opcua"\nurl = "{url}"\nsecurity = "none"\nsimulated = true\n'
    plc.configure(level='max_age = "2min"', more=f"{PREDICT_FOR_THREE}{device}connect_timeout = 60")
    text = plc.path.read_text()
    modbus = next(line for line in text.splitlines() if line.startswith("read = "))
    plc.path.write_text(
        text.replace(modbus, 'read = { device = "dcs", namespace = "urn:tank", node = "s=level" }')
    )

    async def publish(minute, status=ua.StatusCodes.Good):
        stamp = datetime(2001, 1, 1, tzinfo=UTC) + timedelta(minutes=minute)  # its clock need not be ours
        await node.write_value(ua.DataValue(ua.Variant(40.0), ua.StatusCode(status), SourceTimestamp=stamp))

    async with server, stepped(plc) as run:
        for minute in range(5):
            await publish(minute, ua.StatusCodes.Uncertain if minute == 2 else ua.StatusCodes.Good)
            await run.step()
        assert await run.step(6) == 5 * CONTROL + ADVISORY
        bad = [report.record.index for report in run.reports if report.record.values["level"] is None]
        assert bad == [2, 7, 8, 9, 10]
        assert "timestamp stands still" in run.alarms["level"] and run.sheds == ["cv"]


async def test_cv_bad_and_not_critical_is_dropped_and_economic_moves_stop(plc):
    plc.configure(zone="setpoint = 80", temperature="high = 85", heater="cost = -1", more=PREDICT_FOR_THREE)
    async with stepped(plc) as run:
        await run.step()
        plc.shown = {"temperature": math.nan}
        await run.step(3)
        assert plc.heater == pytest.approx(44)
        assert await run.step(5) == 5 * CONTROL
        assert (plc.heater, plc.valve) == pytest.approx((44, 58))  # the other loop goes on
        plc.shown = {}
        await run.step()
        assert plc.heater == pytest.approx(45)
        assert run.told("temperature") == ["alarm", "cleared"]


async def test_cv_bad_and_out_of_service_neither_alarms_nor_sheds(plc):
    plc.configure(level="in_service = false", more=PREDICT_FOR_THREE)
    plc.shown = {"level": math.nan}
    async with stepped(plc) as run:
        assert await run.step(6) == 6 * CONTROL
        assert not run.alarms and not plc.writes


async def test_dv_bad_is_held_and_returns_without_a_kick(plc):
    plc.configure(zone="setpoint = 40", feed="")
    async with stepped(plc) as run:
        await run.step(2)
        plc.shown = {"feed": math.nan}
        assert await run.step(12) == 12 * CONTROL
        plc.shown = {"feed": 20}  # the meter comes back with another zero
        await run.step(5)
        assert plc.writes == []
        plc.shown = {"feed": 25}  # from then on it is fed forward again
        await run.step()
        assert plc.valve < 39.5
        assert run.told("feed") == ["alarm", "cleared"]


async def test_dv_bad_sheds_if_it_is_critical(plc):
    plc.configure(feed="critical = true", more=PREDICT_FOR_THREE)
    async with stepped(plc) as run:
        await run.step()
        plc.shown = {"feed": -20}
        assert await run.step(4) == 3 * CONTROL + ADVISORY
        assert run.sheds == ["dv"]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("remote", 0, "not in remote"),
        ("remote", math.nan, "not in remote"),
        ("holding_readable", False, "device failure"),
        ("valve", 5.0, "outside the engineering range"),
    ],
)
async def test_mv_not_in_remote_or_its_read_back_bad_sheds_at_once(plc, name, value, words):
    plc.configure(valve=tag("remote"))
    async with stepped(plc) as run:
        await run.step()
        setattr(plc, name, value)
        assert await run.step(3) == 3 * ADVISORY
        assert words in run.alarms["valve"]
        plc.remote, plc.holding_readable, plc.valve = 1, True, 30.0
        await run.step()
        run.resume()
        await run.step()
        assert plc.written("valve") == pytest.approx([42, 32])  # from where the operator left it
        assert (run.sheds, run.told("valve")) == (["mv"], ["alarm", "cleared"])


async def test_mv_not_in_remote_and_not_critical_is_followed_as_a_dv(plc):
    plc.configure(heater=tag("remote"))
    plc.remote = 0
    async with stepped(plc) as run:
        await run.step()
        plc.heater = 70.0
        assert await run.step(3) == 3 * CONTROL
        assert plc.written("heater") == [] and plc.valve == pytest.approx(48)
        # The model knew of the operator's move, so no reading was a surprise.
        assert all(abs(r.record.decision.errors["temperature"]) < 1e-3 for r in run.reports[1:])
        plc.remote = 1
        await run.step()
        assert plc.written("heater") == pytest.approx([69])


@pytest.mark.parametrize(
    ("flag", "setpoint", "moved"),
    [
        ("wound_up_high", 50, 40),
        ("wound_up_high", 30, 38),
        ("wound_up_low", 30, 40),
        ("wound_up_low", 50, 42),
    ],
)
async def test_mv_wound_up_makes_no_move_in_that_direction(plc, flag, setpoint, moved):
    plc.configure(zone=f"setpoint = {setpoint}", valve=tag(flag))
    setattr(plc, flag, 1)
    async with stepped(plc) as run:
        assert await run.step() == CONTROL
        assert plc.valve == pytest.approx(moved)
        setattr(plc, flag, 0)
        await run.step()
        assert plc.valve == pytest.approx(moved + math.copysign(2, setpoint - 40))


async def test_mv_wound_up_is_assumed_and_told_when_its_flag_is_bad(plc):
    plc.configure(valve=tag("wound_up_high"))
    plc.wound_up_high = math.nan
    async with stepped(plc) as run:
        assert await run.step(3) == 3 * CONTROL
        assert plc.writes == [] and list(run.alarms.values()) == ["valve: wound_up_high cannot be read"]


async def test_mv_does_not_follow_its_writes_alarms_and_then_sheds(plc):
    plc.ignoring = {"valve"}
    async with stepped(plc) as run:
        assert await run.step(6) == 3 * CONTROL + 3 * ADVISORY
        assert plc.written("valve") == pytest.approx([42, 42, 42])  # nothing builds up
        assert [event.kind for event in run.events if "follow" in event.text] == ["alarm", "shed"]
        plc.ignoring = set()
        run.resume()
        assert await run.step(5) == 5 * CONTROL
        assert (run.sheds, run.told("valve#stuck")) == (["mv"], ["alarm", "cleared"])


async def test_mv_does_not_follow_and_not_critical_is_left_until_it_has_been_in_local(plc):
    plc.configure(heater=tag("remote"))
    plc.ignoring = {"heater"}
    async with stepped(plc) as run:
        assert await run.step(8) == 8 * CONTROL
        assert plc.written("heater") == pytest.approx([41, 41, 41]) and "heater#stuck" in run.alarms
        plc.ignoring, plc.remote = set(), 0
        await run.step()
        plc.remote = 1
        await run.step()
        assert plc.heater == pytest.approx(41) and not run.alarms


async def test_mv_does_not_follow_by_its_measured_value(plc):
    plc.configure(valve=tag("flow", "measured") + "measured_tolerance = 3")
    async with stepped(plc) as run:
        await run.step()
        plc.flow_bias = -5
        assert await run.step(4) == 2 * CONTROL + 2 * ADVISORY
        plc.flow_bias = 0
        assert await run.step() == ADVISORY
        assert (run.sheds, run.told("valve#stuck")) == (["mv"], ["alarm", "cleared"])
