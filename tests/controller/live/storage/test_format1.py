"""Files that format 1 left on users' disks must go on opening.

They are from six cycles of `Plant` in control, with a change of set point after the third. If a test
here fails, the code needs a migration; making the files again would only hide that.
"""

import math
import shutil
from pathlib import Path

import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.live.alarms.events import Events
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.records import Command
from controller.live.history.reader import History
from controller.live.storage.checkpoint import Checkpoint
from controller.settings.loader import load_config
from tests.support.recorded_plant import Plant


@pytest.fixture
def plant(tmp_path):
    plant = Plant(tmp_path)
    shutil.copytree(Path(__file__).with_name("format1"), plant.data)
    return plant


def test_the_history_is_read_and_its_snapshot_resumed(plant):
    history = History(plant.data)
    cycles = history.latest_cycles(10)
    reports = [cycle.report() for cycle in cycles]
    assert len(cycles) == 6 and cycles[0].values == {"level": 40, "purity": 20, "valve": 40}
    assert reports[3].record.commands == (Command("shift A", name="level", settings={"setpoint": 60}),)
    assert reports[0].writes["valve"].value == cycles[1].values["valve"] > 40
    assert [event.who for event in history.latest_events(kinds=["change"])] == ["shift A"]
    snapshot = history.snapshot(cycles[0].snapshot).snapshot
    assert snapshot.config.model == load_config(plant.path).model
    assert ControlCycle.resume(snapshot, Events()).step(reports[0].record.sample).moves["valve"] > 40


def test_the_checkpoint_knows_the_moves_on_their_way(plant):
    plant.configure('[tuning]\nmethod = "rules"')  # as a run on this data directory chooses
    config, cycles = load_config(plant.path), History(plant.data).latest_cycles(10)
    law = ZoneMpc(config)
    assert Checkpoint(plant.data, config).restore(law, cycles[-1].time + 60, 60)
    level = 40.0
    for cycle in cycles[:4]:  # the seventh sample, behind a dead time of three
        level += (1 - math.exp(-1 / 4)) * (cycle.values["valve"] - level)
    assert law.step({"valve": cycles[-1].values["valve"]}).estimates["level"] == pytest.approx(
        level, abs=0.01
    )


async def test_a_run_keeps_the_changes_and_adds_to_the_history(plant):
    async with plant, plant.controlled() as run:
        await run.step(2)
        assert run.config.cv["level"].setpoint == 60
    assert [cycle.run_id for cycle in History(plant.data).latest_cycles(10)] == [1] * 6 + [2] * 2
