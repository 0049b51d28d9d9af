"""`zonempc run` as a PLC and an operator see it: Modbus requests, HTTP, logs and the exit status."""

import json
import math
from datetime import datetime

import pytest

from tests.support.plc import FAST, command, handshake, plc_fixture, run_to_the_end, stepped, tag  # noqa: F401


def largest_move(plc):
    return max(abs(after - before) for _, before, after in plc.writes)


# Modes


async def test_control_reaches_the_set_point_within_the_rate_limit_and_stops_after_its_cycles(plc):
    async with command(plc, "--mode", "control", "--speed", FAST, "--lockstep", "--cycles", 50) as run:
        assert await run.exit_status() == 0, run.output
    assert plc.samples == 50
    assert plc.level == pytest.approx(50, abs=0.1)
    assert largest_move(plc) == pytest.approx(2)


@pytest.mark.parametrize("mode", ["off", "advisory"])
async def test_other_modes_read_but_write_nothing_even_at_shutdown(plc, mode):
    plc.configure(valve="shutdown = 20")
    await run_to_the_end(plc, mode=mode, cycles=10)
    assert (plc.samples, plc.writes) == (10, [])


async def test_the_default_mode_is_advisory_and_shows_in_metrics_health_and_logs(plc):
    plc.level = plc.valve = 35.0
    async with command(plc, "--speed", FAST, "--lockstep") as run:
        await plc.wait(6)
        metrics, health = await run.metrics(), await run.get("/healthz")
        plc.level = math.nan
        await plc.wait(3)
        assert math.isnan((await run.metrics())["zonempc_cv_value", "level"])
    assert plc.writes == []
    assert (health.status_code, health.json()["mode"]) == (200, "advisory")
    assert all(name.startswith("zonempc_") for name, *_ in metrics)
    assert metrics["zonempc_cv_value", "level"] == metrics["zonempc_mv_setpoint", "valve"] == 35
    assert [metrics["zonempc_mode", mode] for mode in ("off", "advisory", "control")] == [0, 1, 0]
    assert metrics["zonempc_cycle_seconds_bucket", "+Inf"] == metrics["zonempc_cycle_seconds_count",] >= 5
    assert metrics["zonempc_device_up", "plc"] == 1
    entries = [json.loads(line) for line in run.output.splitlines()]
    assert all(datetime.fromisoformat(entry["time"]).tzinfo for entry in entries)
    assert [entry["level"] for entry in entries if "level is bad" in entry["event"]] == ["WARNING"]


# Refusals


async def test_speed_is_refused_for_real_equipment_even_on_loopback(plc):
    plc.configure(simulated="false")
    async with command(plc, "--mode", "control", "--speed", FAST) as run:
        assert await run.exit_status() == 2
    assert "simulated = true" in run.output and "plc" in run.output and "Traceback" not in run.output
    assert plc.samples == 0
    await run_to_the_end(plc, speed=1, lockstep=False, cycles=1)
    assert plc.samples == 1


@pytest.mark.parametrize("obstacle", ["data", "data/lock", "data/lock/file"])
async def test_an_unusable_data_directory_is_named(plc, tmp_path, obstacle):
    (tmp_path / obstacle).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / obstacle).write_text("something else " * 20)
    with pytest.raises(ValueError, match=r"cannot use .*data as the data directory"):
        await run_to_the_end(plc, data_dir=tmp_path / "data", cycles=1)
    assert plc.samples == 0


async def test_a_rate_limit_finer_than_the_register_is_refused(plc):
    plc.configure(step=1, max_move=0.8)  # no write could pass the guard
    with pytest.raises(ValueError, match=r"valve.*0\.8.*step of 1"):
        await run_to_the_end(plc, cycles=1)


# Stopping


async def test_without_a_shutdown_value_the_mv_stays(plc):
    await run_to_the_end(plc, cycles=1)
    assert [after for *_, after in plc.writes] == pytest.approx([42])


async def test_a_shutdown_value_on_a_limit_is_rounded_inwards(plc):
    plc.configure(step=1, valve="low = 20.4\nshutdown = 20.4")
    await run_to_the_end(plc, cycles=1)
    assert plc.valve == 21


async def test_shutdown_leaves_an_mv_that_has_left_its_range_since_the_last_cycle(plc):
    plc.configure(valve="shutdown = 20")
    async with stepped(plc, speed=0.01) as run:
        await run.step()
        plc.valve = 0.0  # an interlock has closed it
    assert plc.valve == 0


@pytest.mark.parametrize(
    ("name", "value"), [("permit", 0), ("remote", 0), ("wound_up_low", 1), ("in_service", 0), ("low", 30)]
)
async def test_shutdown_heeds_what_the_plant_has_said_since_the_last_cycle(plc, name, value):
    tags = tag("remote") + tag("wound_up_low") + tag("in_service", "operator.in_service")
    plc.configure(valve=f"shutdown = 20\n{tags}{tag('low', 'operator.low')}", more=handshake("permit"))
    async with stepped(plc, speed=0.01) as run:
        await run.step()
        setattr(plc, name, value)
    assert plc.written("valve") == pytest.approx([42])
    assert any(event.kind == "warning" and "not written" in event.text for event in run.events)


# Where moves start from


async def test_moves_smaller_than_the_register_step_add_up(plc):
    plc.configure(
        step=1, zone="setpoint = 42\nweight = 1", valve="move_weight = 10\n[tuning]\napproach = 100"
    )
    async with stepped(plc) as run:
        while plc.valve != 42 and plc.samples <= 300:
            await run.step()
    assert [after for *_, after in plc.writes][:2] == [41, 42]
    first_write = plc.writes[0][0]
    assert first_write > 2  # so no single move was large enough


@pytest.mark.parametrize("bias", [-1.5, 1.5])
async def test_a_biased_flow_reading_does_not_ratchet_the_set_point(plc, bias):
    plc.configure(valve=tag("flow", "measured"))
    plc.flow_bias = bias
    await run_to_the_end(plc, cycles=50)
    assert plc.writes[0][1:] == pytest.approx((40, 42))  # from the set-point, not from the flow
    assert largest_move(plc) == pytest.approx(2)
    assert (plc.level, plc.valve) == pytest.approx((50, 50), abs=0.1)
