"""The step test against a Modbus PLC, with a configuration that has no model."""

import asyncio
import math
import signal
import sqlite3
import sys
from contextlib import asynccontextmanager, closing, contextmanager

import pytest

from controller.live.cycle.modes import Mode
from controller.live.history.database import FILE_NAME
from controller.live.service.runtime import Runtime
from controller.live.storage.files import lock
from controller.settings.errors import InputError
from controller.settings.loader import load_config
from controller.workbench.steptest.control_law import StepTest
from tests.support.plc import FAST, handshake, needs_signals, plc_fixture, tag  # noqa: F401
from tests.support.sockets import PATIENCE, until
from zonempc._steptest import on_devices

SHORT = '[steptest]\nhold = "3min"\nduration = "36min"\n'
FAR = "[steptest]\npoints = [{ valve = 70 }]\namplitude.valve = 10\n"
RESUME = '[runtime]\nresume_after = "2min"\n'


def configure(plc, *, zone="", **lines):
    plc.configure(zone=zone, **lines)
    plc.path.write_text(plc.path.read_text("utf-8").partition("[model]")[0], "utf-8")


async def run(plc, meddle=lambda sample: None):
    """`meddle` is called between cycles. Returns the outcome, and all that was told."""
    told, folder = [], plc.path.parent

    @contextmanager
    def attend(runner, cycle, stop):
        cycle.events.listeners.append(lambda event: told.append(event.text))
        yield lambda: meddle(cycle.index)

    config = load_config(plc.path, need_model=False)
    runtime = Runtime(
        config, mode=Mode.CONTROL, speed=1e6, lockstep=True, data_dir=folder / "d", make=StepTest
    )
    outcome = await asyncio.wait_for(on_devices(runtime, folder / "out", attend), PATIENCE)
    return outcome, "\n".join(told)


def at(plc, changes):
    """Sets the PLC's attributes after the cycles given."""
    return lambda sample: vars(plc).update(changes.get(sample, {}))


@asynccontextmanager
async def command(plc, *options):
    line = [sys.executable, "-m", "zonempc", "steptest", plc.path, *options]
    pipe = asyncio.subprocess.PIPE
    # Under nohup the child would inherit an ignored SIGHUP, and rightly keep ignoring it.
    heed_hangups = (
        (lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) if hasattr(signal, "SIGHUP") else None
    )
    process = await asyncio.create_subprocess_exec(
        *map(str, line), stdout=pipe, stderr=asyncio.subprocess.STDOUT, preexec_fn=heed_hangups
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def ending(process):
    output, _ = await asyncio.wait_for(process.communicate(), PATIENCE)
    return process.returncode, output.decode()


def largest_move(plc):
    return max(abs(after - before) for _, before, after in plc.writes)


async def test_it_backs_off_restores_and_keeps_the_handshake(plc):
    configure(
        plc,
        zone="low = 35.5\nhigh = 44.5",
        more=handshake("heartbeat", "in_control") + "[steptest]\n" + 'duration = "80min"',
    )
    levels = []
    outcome, told = await run(plc, lambda _: levels.append(plc.level))
    assert (outcome.completed, outcome.restored, outcome.back_offs) == (True, True, 1)
    assert "halving the amplitude of valve to 2" in told
    assert min(levels) > 35.5 and max(levels) < 44.5
    assert (plc.valve, largest_move(plc)) == pytest.approx((40, 2))
    assert next(name for name, value in plc.received if value and name != "heartbeat") == "in_control"
    assert plc.in_control == 0 and plc.heartbeat == plc.samples


@needs_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
async def test_a_signal_restores_at_the_rate_limit(plc, name):
    configure(plc, more=FAR)
    async with command(plc, "--speed", FAST, "--lockstep") as process:
        await until(lambda: plc.valve > 55)
        process.send_signal(getattr(signal, name))
        code, output = await ending(process)
    assert code == 0 and "The test was interrupted" in output, output
    assert (plc.valve, largest_move(plc)) == pytest.approx((40, 2))


@needs_signals
async def test_a_second_interrupt_abandons_the_mvs_and_says_so(plc):
    configure(plc, more=FAR, max_move=0.1)
    async with command(plc, "--speed", FAST, "--lockstep") as process:
        await until(lambda: plc.valve > 42)
        plc.delay = 0.2  # so that the way back takes long
        process.send_signal(signal.SIGINT)
        await plc.wait(5)  # more than a second, within which a second signal is taken for an echo
        process.send_signal(signal.SIGINT)
        code, output = await ending(process)
    assert code == 1 and "NOT RESTORED" in output, output
    assert f"valve was found at 40 and the test left it at {plc.valve:.7g}" in output


async def test_real_equipment_is_moved_only_when_told_to(plc):
    configure(plc, simulated="false", more='[runtime]\nio_timeout = "30s"\ncompute_timeout = "30s"')
    plc.path.write_text(plc.path.read_text("utf-8").replace('"1min"', '"50ms"'), "utf-8")
    async with command(plc) as process:
        code, output = await ending(process)
    assert code == 2 and "+/-4" in output and "Add --yes" in output
    assert plc.samples == 0 and plc.received == []
    async with command(plc, "--yes"):
        await until(lambda: plc.writes)


async def test_a_withdrawn_permit_ends_the_test_with_no_further_write(plc):
    configure(plc, more=handshake("permit") + FAR)
    outcome, told = await run(plc, at(plc, {15: {"permit": 0}}))
    assert outcome.failure == "shed: the permit is withdrawn"
    assert plc.writes[-1][0] == 15 and plc.valve > 45
    assert not outcome.restored and outcome.positions["valve"].left == pytest.approx(plc.valve)
    assert "valve is not restored to 40" in told


async def test_a_shed_only_pauses_the_test_if_control_can_resume(plc):
    configure(plc, more=handshake("permit") + RESUME + SHORT)
    outcome, _ = await run(plc, at(plc, {15: {"permit": 0}, 45: {"permit": 1}}))
    assert outcome.completed and outcome.restored and plc.valve == pytest.approx(40)
    samples = [sample for sample, *_ in plc.writes]
    assert not [sample for sample in samples if 15 < sample <= 45] and max(samples) > 65


async def test_an_mv_that_the_operator_moves_during_a_pause_is_left_there(plc):
    configure(plc, valve=tag("remote"), more=RESUME + SHORT)
    outcome, told = await run(plc, at(plc, {15: {"remote": 0, "valve": 25.0}, 20: {"remote": 1}}))
    assert plc.valve == 25 and "by somebody else" in told
    assert outcome.failure == "no MV is left to step" and not outcome.restored


async def test_a_wound_up_mv_moves_only_the_other_way_and_cannot_be_restored(plc):
    configure(plc, valve=tag("wound_up_high"), more=SHORT)
    plc.wound_up_high = 1
    outcome, _ = await run(plc)
    assert all(after < before for _, before, after in plc.writes)
    assert outcome.completed and not outcome.restored and plc.valve == pytest.approx(36)


async def test_an_mv_that_never_moves_is_reported(plc):
    configure(plc, valve=tag("wound_up_high") + tag("wound_up_low"), more=SHORT)
    plc.wound_up_high = plc.wound_up_low = 1
    _, told = await run(plc)
    assert plc.writes == [] and "valve did not move at point 1" in told


@pytest.mark.parametrize("critical", ["true", "false"])
async def test_without_its_cv_the_test_is_back_at_the_point_before_it_ends(plc, critical):
    configure(plc, level=f"critical = {critical}", more=SHORT)
    outcome, told = await run(plc, at(plc, {10: {"shown": {"level": math.nan}}}))
    assert "no steps are made until level can be read again" in told
    assert "level" in outcome.failure and outcome.restored
    assert plc.writes and plc.valve == pytest.approx(40)


async def test_a_coarse_register_is_restored_exactly_and_the_shutdown_value_follows(plc):
    configure(plc, step=1, max_move=1.5, valve="shutdown = 20", more=SHORT + "amplitude.valve = 2.6")
    outcome, _ = await run(plc)
    assert outcome.restored and plc.writes[-1][1:] == (40, 20)


async def test_it_cannot_run_beside_the_controller(plc):
    configure(plc)
    held = lock(plc.path.parent / "d")
    with pytest.raises(InputError, match="another instance"):
        await run(plc)
    held.close()
    assert plc.samples == 0 and not (plc.path.parent / "out").exists()


async def test_the_history_has_every_cycle(plc):
    configure(plc, more=SHORT)
    await run(plc)
    with closing(sqlite3.connect(plc.path.parent / "d" / FILE_NAME)) as history:
        assert history.execute("SELECT count(*) FROM cycles").fetchone() == (plc.samples,)


async def test_the_default_test_is_graded_beside_the_plant_and_ends_when_that_is_good(plc):
    configure(plc, more='[steptest]\nmax_duration = "9999h"')
    async with command(plc, "--speed", FAST, "--lockstep") as process:
        code, output = await ending(process)
    assert code == 0 and "every channel is graded good" in output, output
    assert (plc.valve, largest_move(plc)) == pytest.approx((40, 2))
