"""A data directory keeps the default tuning that it ran with, until an engineer accepts another."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller.core.laws.registry import make_law
from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.tuning import derivation
from controller.live.cycle.kept_tuning import KeptTuning
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.history import codec
from controller.live.history.reader import AUDIT_TRAIL, History
from controller.settings.errors import InputError
from controller.settings.loader import load_config
from tests.support.recorded_plant import Plant, zonempc

RELEASED = "# Format 1. Derived from the configuration 0\n[tuning]\nhorizon = 20\n"
RULES = '[tuning]\nmethod = "rules"'


@pytest.fixture
async def plant(tmp_path):
    async with Plant(tmp_path) as served:
        yield served


@pytest.fixture
def searches(monkeypatch):
    """Each one that runs, with nothing remembered in the process."""
    calls, search = [], derivation.search

    class Forgetful(dict):
        def __setitem__(self, key, value):
            pass

    monkeypatch.setattr(derivation, "_found", Forgetful())
    monkeypatch.setattr(derivation, "search", lambda *given: calls.append(None) or search(*given))
    return calls


def from_the_release(plant):
    shutil.copytree(Path(__file__).with_name("format1"), plant.data)
    (plant.data / "tuning.toml").write_text(RELEASED)


def upgrade(monkeypatch):
    """To a search that doubles the move weights."""
    search = derivation.search

    def newer(*given):
        found = search(*given)
        return replace(found, move_weight=2 * found.move_weight)

    monkeypatch.setattr(derivation, "VERSION", derivation.VERSION + 1)
    monkeypatch.setattr(derivation, "search", newer)


async def started(plant, **options):
    async with plant.controlled(**options) as run:
        await run.step(2)
    return run


def replays(plant):
    status, out, _ = zonempc("replay", plant.path)
    return status == 0 and "bit for bit" in out and "not replayable" not in out


async def test_only_an_edit_of_what_the_search_reads_searches_again(plant, searches):
    async with plant.controlled() as run:
        found = run.config.tuning.derived
        await run.step(2)
        await run.change("level", weight=3)
        await run.step(2)
        make_law(run.config)  # as for a preview, or in place of a hung law
        plant.configure(setpoint=55)
        await run.reload()
        await run.step(2)
    async with plant.controlled() as run:
        await run.step(2)
        assert run.config.tuning.derived == found and run.config.cv["level"].weight == 3
        assert len(searches) == 1
        plant.configure(gain=2)
        await run.reload()
        await run.step(2)
    assert run.config.tuning.derived != found and run.told() == ""
    assert replays(plant) and len(searches) == 2
    assert zonempc("replay", plant.path, "--with", plant.path)[0] == 0 and len(searches) == 3


def test_a_cycle_without_a_runtime_carries_its_values_through_changes(tmp_path):
    loop = OfflineLoop(config := load_config(Plant(tmp_path).path))
    loop.change("level", {"weight": 3})
    assert loop.cycle.config.tuning.derived.source == derivation.search_source(config)


async def test_a_released_directory_stays_on_the_rules_and_is_told_once(plant, searches):
    from_the_release(plant)
    told = (await started(plant)).told()
    assert told.count("on offer") == 1 and "--accept-tuning" in told
    assert "mv.valve.move_weight from" in told and "mv.valve.input_noise from" in told
    assert (plant.data / "tuning.toml.format-1").read_text() == RELEASED
    plant.configure(gain=1.1)
    async with plant.controlled() as run:
        plant.configure(gain=1.2)
        await run.reload()
    assert KeptTuning.of(run.config) == KeptTuning("rules")
    assert "on offer" not in run.told() and len(searches) == 1


@pytest.mark.parametrize("left", ["tuning.toml", "history.sqlite", "checkpoint"])
async def test_any_one_file_shows_that_the_release_ran_there(plant, left):
    from_the_release(plant)
    for path in set(plant.data.iterdir()) - {plant.data / left}:
        path.unlink()
    assert (await started(plant)).config.tuning.method == "rules"


async def test_a_step_test_commits_a_directory_to_nothing(plant):
    await started(plant, make=ZoneMpc)
    assert (await started(plant)).config.tuning.derived


@pytest.mark.parametrize("by_flag", [True, False])
async def test_the_new_tuning_is_accepted_for_good(plant, by_flag):
    from_the_release(plant)
    await started(plant)
    plant.configure("" if by_flag else '[tuning]\nmethod = "search"')
    run = await started(plant, accept_tuning=by_flag)
    assert 'belongs to the tuning method "rules"' in run.told() and "tuning has changed" in run.told()
    audited = [event.text for event in History(plant.data).latest_events(kinds=AUDIT_TRAIL)]
    assert ("the new default tuning is accepted" in audited) == by_flag
    plant.configure()
    later = await started(plant)
    assert later.config.tuning.derived == run.config.tuning.derived is not None and later.told() == ""


async def test_what_the_file_pins_outlives_an_acceptance(plant):
    plant.configure(RULES)
    run = await started(plant, accept_tuning=True)
    assert run.config.tuning.method == "rules" and run.told() == ""
    assert "the file states" in run.told("info")
    plant.configure("[tuning]\nhorizon = 41\napproach = 7")
    pins = (await started(plant, accept_tuning=True)).runtime.cycle.law.tuning_toml()
    assert "horizon = 41\n" in pins and "approach = 7\n" in pins


async def test_accepting_at_a_reload_does_not_bump_a_plant_at_rest(plant):
    plant.configure(RULES)
    plant.upset = 2
    async with plant.controlled() as run:
        await run.step(90)
        plant.configure()
        assert "is accepted" in await run.reload(accept_tuning=True)
        await run.step(15)
    assert run.config.tuning.derived and all(each.record.mode is Mode.CONTROL for each in run.reports)
    assert np.array(plant.valves[-16:]) == pytest.approx(48, abs=0.05)  # the set point less the upset
    assert replays(plant)


async def test_values_of_an_earlier_search_stay_until_the_new_ones_are_accepted(plant, searches, monkeypatch):
    old = (await started(plant)).config.tuning.derived
    upgrade(monkeypatch)
    told, again = await started(plant), await started(plant)
    assert told.config.tuning.derived == again.config.tuning.derived == old and len(searches) == 2
    assert "It would change: mv.valve.move_weight from" in told.told() and again.told() == ""
    new = (await started(plant, accept_tuning=True)).config.tuning.derived
    assert new.move_weight["valve"] == pytest.approx(2 * old.move_weight["valve"], rel=1e-3)
    assert replays(plant)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"(?s).*", ""),
        (r"(?s)derived.approach.*", "derived.appr"),
        (r"(?s)\[kept\].*", ""),
        (r'derived.approach = \{ "valve"', 'derived.approach = { "pump"'),
        (r"derived.moves = .*", "derived.moves = []"),
        (r"derived.horizon = .*", "derived.horizon = 1"),
    ],
)
async def test_damaged_tuning_is_set_aside_and_found_in_the_history(plant, monkeypatch, old, new):
    found, path = (await started(plant)).config.tuning.derived, plant.data / "tuning.toml"
    path.write_text(damaged := re.sub(old, new, path.read_text()))
    monkeypatch.setattr(derivation, "_found", {})
    monkeypatch.setattr(derivation, "search", None)
    run = await started(plant)
    assert run.config.tuning.derived == found and "the stored tuning is damaged" in run.told()
    assert (plant.data / "tuning.toml.set-aside").read_text() == damaged
    assert (await started(plant)).told() == ""


async def test_tuning_of_a_newer_format_is_refused_and_left_alone(plant):
    plant.data.mkdir()
    (plant.data / "tuning.toml").write_text("# Format 3.\n")
    with pytest.raises(InputError, match=r"tuning\.toml has format 3"):
        await started(plant)
    assert (plant.data / "tuning.toml").read_text() == "# Format 3.\n"


def test_recorded_values_for_other_variables_are_refused(tmp_path):
    config = derivation.with_derived(load_config(Plant(tmp_path).path))
    other = KeptTuning(derived=config.tuning.derived.model_copy(update={"weight": {"level": 1.0}}))
    with pytest.raises(ValueError, match=r"other variables \(purity\)"):
        codec.decode_config(codec.encode_settings(other.put_into(config)), config.model)


def test_a_file_may_not_state_derived_values(tmp_path):
    (plant := Plant(tmp_path)).configure("[tuning.derived]\nhorizon = 5")
    with pytest.raises(InputError, match=r"tuning\.derived: is for the program's own records") as refusal:
        load_config(plant.path)
    assert "\n" not in str(refusal.value)
