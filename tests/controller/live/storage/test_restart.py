"""What a restart keeps, and what it sets aside."""

import json
import time

import pytest

from controller.core import state
from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.state import pack, unpack
from controller.live.cycle.modes import Mode
from controller.settings.errors import InputError
from tests.support.recorded_plant import Plant


@pytest.fixture
async def plant(tmp_path):
    async with Plant(tmp_path) as served:
        yield served


async def valves_with(folder, between=None):
    """A stop while moves are still on their way and a new set point is being ramped in."""
    async with Plant(folder) as plant:
        plant.upset = 2
        async with plant.controlled() as run:
            await run.step(6)
            await run.change("level", setpoint=65)
            await run.step(3 if between else 13)
        if between:
            between(plant)
            async with plant.controlled() as run:
                await run.step(10)
    return plant.valves


async def test_after_a_restart_the_moves_are_those_of_an_uninterrupted_run(tmp_path):
    uninterrupted = await valves_with(tmp_path / "whole")
    restarted = await valves_with(tmp_path / "restarted", lambda plant: None)
    forgetful = await valves_with(tmp_path / "forgetful", lambda plant: (plant.data / "checkpoint").unlink())
    assert restarted == pytest.approx(uninterrupted, abs=1e-4)  # to the register's precision
    assert forgetful != pytest.approx(uninterrupted, abs=1)


def dated(seconds):
    def edit(plant, path, patch):
        path.write_bytes(pack(unpack(path.read_bytes()) | {"time": time.time() + seconds}))

    return edit


def truncated(plant, path, patch):
    path.write_bytes(path.read_bytes()[:-100])


def flipped(plant, path, patch):
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)


def newer(plant, path, patch):
    stored = unpack(path.read_bytes())
    with patch.context() as future:
        future.setattr(state, "FORMAT", 2)
        path.write_bytes(pack(stored))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (dated(-3600), "samples old"),
        (dated(3600), "clock has been set back"),
        (truncated, "damaged"),
        (flipped, "damaged"),
        (newer, "has format 2"),
        (lambda plant, *_: plant.configure(gain=2), "another model"),
        (lambda plant, *_: plant.configure("[tuning]\nmoves = 2"), "another model or tuning"),
    ],
)
async def test_an_unusable_checkpoint_is_set_aside_and_the_start_is_cold(plant, spoil, cause, monkeypatch):
    async with plant.controlled() as run:
        await run.step(3)
    spoil(plant, plant.data / "checkpoint", monkeypatch)
    content = (plant.data / "checkpoint").read_bytes()
    async with plant.controlled() as run:
        await run.step()
    assert "the checkpoint is set aside" in run.told() and cause in run.told()
    assert (plant.data / "checkpoint.set-aside").read_bytes() == content
    record = run.reports[0].record
    assert record.moves == ZoneMpc(run.config).step(record.values).setpoints


async def test_a_change_that_cannot_be_stored_is_not_acknowledged_and_not_made(plant):
    async with plant.controlled() as run:
        await run.change("valve", high=70)
        (plant.data / "changes.json.new").mkdir()
        with pytest.raises(OSError, match=r"changes\.json"):
            await run.change("valve", high=60, low=20)
        await run.step()
        assert run.config.mv["valve"].limits == (10, 70) and "cannot be stored" in run.told()
        (plant.data / "changes.json.new").rmdir()
        await run.change("level", setpoint=45)
        with pytest.raises(InputError):
            await run.change("valve", low=80)
    async with plant.controlled() as run:
        assert (run.config.mv["valve"].limits, run.config.cv["level"].setpoint) == ((10, 70), 45)


async def test_an_edit_of_the_file_ends_an_operators_change_for_good(plant):
    async with plant.controlled() as run:
        await run.change("level", setpoint=45, weight=2)
    plant.configure(setpoint=55)
    async with plant.controlled() as run:
        assert (run.config.cv["level"].setpoint, run.config.cv["level"].weight) == (55, 2)
    assert "level.setpoint has been edited in the file" in run.told()
    plant.configure(setpoint=50)
    async with plant.controlled() as run:
        assert run.config.cv["level"].setpoint == 50


@pytest.mark.parametrize("content", ['{"format": 1, "chan', "{}", "[]"])
async def test_damaged_changes_keep_control_from_starting(plant, content):
    plant.data.mkdir()
    (plant.data / "changes.json").write_text(content)
    async with plant.controlled() as run:
        await run.step(2)
    assert run.reports[-1].record.mode is Mode.ADVISORY and plant.valve == 40
    assert "damaged" in run.told() and (plant.data / "changes.json.set-aside").read_text() == content


async def test_changes_of_a_newer_format_are_refused(plant):
    plant.data.mkdir()
    (plant.data / "changes.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        async with plant.controlled():
            pass


async def test_derived_tuning_that_an_upgrade_changes_is_told_once(plant, monkeypatch):
    async def warnings():
        async with plant.controlled() as run:
            await run.change("valve", move_weight=len(run.events))
        return run.told()

    plant.configure('[tuning]\nmethod = "rules"')  # which are worked out again at each start
    assert await warnings() == ""
    plant.configure('[tuning]\nmethod = "rules"\nhorizon = 40')  # the engineer's own doing
    assert await warnings() == await warnings() == ""
    old = ZoneMpc.tuning_toml
    monkeypatch.setattr(ZoneMpc, "tuning_toml", lambda law: old(law).replace("= 0.002\n", "= 0.003\n"))
    assert "derived tuning has changed: tuning.output_noise from 0.002 to 0.003." in await warnings()
    assert "output_noise = 0.002" in (plant.data / "tuning.toml.set-aside").read_text()
    assert await warnings() == ""
