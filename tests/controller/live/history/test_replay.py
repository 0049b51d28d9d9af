"""`zonempc replay` and `zonempc export`, on what the real runtime recorded over a socket."""

import asyncio
import csv
import io
import json
import math
import shutil
import sqlite3
import threading
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.core.state import pack, unpack
from controller.live.alarms.events import Events
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.live.history.export import timestamp
from controller.live.history.reader import AUDIT_TRAIL, History
from controller.live.service import persistence as keeper
from controller.settings.loader import load_config
from tests.support.recorded_plant import Plant, zonempc
from tests.support.sockets import until

FORMULA = '=HYPERLINK("x")'


async def solve_late(run, patch):
    """One solve misses its deadline, and keeps the law busy for two more cycles."""
    release, step, pace = threading.Event(), ZoneMpc.step, run.runtime.schedule
    with patch.context() as held:
        held.setattr(ZoneMpc, "step", lambda *args, **options: release.wait() and step(*args, **options))
        held.setattr(pace, "compute_timeout", 0.01)
        await run.step(3)
        release.set()
        await until(lambda: not run.runtime._worker.busy)


async def faulty_stretch(folder, patch):
    patch.setattr(keeper, "_CYCLES_BETWEEN_SNAPSHOTS", 7)
    async with Plant(folder) as plant:
        async with plant.controlled() as first:
            await first.step(10)
            await first.change("level", who=FORMULA, setpoint=60)
            plant.upset = 3
            await first.step(5)
            await solve_late(first, patch)
            await first.step(2)
            await first.select(Mode.CONTROL)
            await first.step(3)
            plant.blind = True
            await first.step(12)
            plant.blind = False
            await first.step(2)
            await first.select(Mode.CONTROL)
            await first.change("valve", max_move=1, high=80)
            await first.step(4)
            await first.change("level", setpoint=45)  # the reload comes before the law has heard of it
            plant.configure(gain=1.2)
            await first.reload()
            await first.step(9)
        async with plant.controlled() as second:
            await second.step(10)
    return plant, first.reports + second.reports


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        return asyncio.run(faulty_stretch(tmp_path_factory.mktemp("recorded"), patch))


@pytest.fixture
def plant(recorded):
    return recorded[0]


@pytest.fixture
def reports(recorded):
    return recorded[1]


@pytest.fixture
def copy(plant, tmp_path):
    return shutil.copytree(plant.data, tmp_path / "copy")


def execute(data, query, *parameters):
    with closing(sqlite3.connect(data / "history.sqlite")) as connection, connection:
        return connection.execute(query, parameters).fetchall()


def tamper(data, cycle, key, name):
    ((packed,),) = execute(data, "SELECT details FROM cycles WHERE id = ?", cycle)
    details = json.loads(zlib.decompress(packed))
    old = details[key][name]
    details[key][name] = math.nextafter(old, math.inf) if key == "moves" else old + 0.5
    execute(
        data, "UPDATE cycles SET details = ? WHERE id = ?", zlib.compress(json.dumps(details).encode()), cycle
    )


def replay(*arguments):
    status, out, _ = zonempc("replay", "--json", *arguments)
    return status, json.loads(out)


def table(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_the_history_holds_what_the_cycles_did(plant, reports):
    def kept(report):
        decision = report.record.decision
        slim = decision and replace(
            decision,
            predictions={},
            plans={},
            reasons={},
            notices=(),
            iterations=0,
            modelled={},
            by_dvs={},
            limits=(),
            testing=False,
        )
        return replace(report, record=replace(report.record, decision=slim))

    history = History(plant.data)
    stored = [cycle.report() for cycle in history.latest_cycles(1000)]
    assert stored == [kept(report) for report in reports]
    assert {report.record.outcome for report in stored} == {"done", "late", "busy"}
    assert [cycle.values for cycle in history.latest_cycles(2)] == [r.record.values for r in reports[-2:]]
    assert execute(plant.data, "SELECT count(DISTINCT model), count(*) > 6 FROM snapshots") == [(2, 1)]


def test_the_audit_trail_says_who_did_what(plant):
    history = History(plant.data)
    trail = history.latest_events(kinds=AUDIT_TRAIL)[::-1]
    assert [(event.kind, event.who) for event in trail] == [
        *[("mode", ""), ("change", FORMULA), ("shed", ""), ("mode", "shift A"), ("shed", "")],
        *[
            ("mode", "shift A"),
            ("change", "shift A"),
            ("change", "shift A"),
            ("reload", "engineer"),
            ("mode", ""),
        ],
    ]
    (last,) = history.latest_events(1, kinds=["change"], subject="level")
    assert last.text == "level: setpoint from 60.0 to 45.0"
    assert history.latest_events(kinds=["change"], subject="level", before=last.id) == [trail[1]]
    assert history.latest_events(who=FORMULA) == [trail[1]]


def test_a_faulty_stretch_is_reproduced_exactly(plant, reports, tmp_path):
    status, result = replay(plant.path, "--out", tmp_path / "replay.csv")
    assert (status, result["replayed"], result["different"]) == (0, len(reports), 0)
    assert result["not_replayable"] == result["notes"] == []
    rows = table((tmp_path / "replay.csv").read_text())
    moved = [
        (row, report.record.moves) for row, report in zip(rows, reports, strict=True) if report.record.moves
    ]
    assert len({moves["valve"] for _, moves in moved}) > 30
    assert all(float(row["valve#replayed"]) == moves["valve"] for row, moves in moved)


def test_replay_can_start_anywhere(plant, reports):
    for first in range(3, len(reports), 11):
        start, end = (timestamp(reports[at].record.sample.time) for at in (first, min(first + 8, 59)))
        status, result = replay(plant.path, "--from", start, "--to", end)
        assert (status, result["different"], result["not_replayable"]) == (0, 0, [])
        assert 0 < result["replayed"] < 15


def test_one_changed_bit_of_a_move_is_found(copy):
    tamper(copy, 13, "moves", "valve")
    status, result = replay("--data-dir", copy)
    first = result["first_difference"]
    assert (status, result["different"], first["cycle"], first["what"]) == (1, 1, 13, "move of valve")
    assert first["recorded"] == math.nextafter(first["replayed"], math.inf)


def test_a_changed_reading_or_mode_is_found(copy, reports):
    early = "--data-dir", copy, "--to", timestamp(reports[14].record.sample.time)
    tamper(copy, 12, "signals", "level")
    status, out, _ = zonempc("replay", *early)
    assert status == 1 and "The first is cycle 12," in out
    execute(copy, "UPDATE cycles SET mode = 'off' WHERE id = 5")
    assert replay(*early)[1]["first_difference"]["what"] == "mode"


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        ("DELETE FROM cycles WHERE id = 3", 4),
        ("UPDATE cycles SET details = x'00' WHERE id = 3", 5),
        ("UPDATE snapshots SET state = x'00' WHERE id = 1", 7),
    ],
)
def test_damage_costs_only_the_cycles_up_to_the_next_snapshot(copy, reports, damage, lost):
    execute(copy, damage)
    status, result = replay("--data-dir", copy, "--to", timestamp(reports[10].record.sample.time))
    assert (status, result["different"]) == (0, 0)
    assert [entry["cycles"] for entry in result["not_replayable"]] == [lost]


async def test_another_law_is_not_replayable_and_leaves_the_checkpoint(tmp_path):
    def step_test(config):
        return ZoneMpc(config.model_copy(update={"tuning": config.tuning.model_copy(update={"moves": 1})}))

    async with Plant(tmp_path) as plant:
        async with plant.controlled(make=step_test) as run:
            await run.step(4)
        assert not (plant.data / "checkpoint").exists()
        status, _, error = zonempc("replay", plant.path)
        assert status == 2 and "step test" in error
        async with plant.controlled() as run:
            await run.step(3)
    status, result = replay(plant.path)
    assert (status, result["replayed"], result["different"]) == (0, 3, 0)
    assert [entry["cycles"] for entry in result["not_replayable"]] == [4]


def test_the_same_configuration_would_have_asked_for_the_same(plant, reports):
    start = timestamp(reports[-8].record.sample.time)  # the operators' changes were made before
    status, result = replay(plant.path, "--with", plant.path, "--from", start)
    assert (status, result["different"], result["open_loop"]) == (0, 0, True) and result["replayed"]


def test_another_configuration_shows_its_own_moves_from_the_recorded_set_points(plant, reports, tmp_path):
    other, out = plant.configure(setpoint=30, gain=2, path=tmp_path / "other.toml"), tmp_path / "other.csv"
    status, text, _ = zonempc("replay", plant.path, "--with", other, "--out", out)
    assert status == 0 and "open loop" in text and f"{len(reports)} cycles replayed" in text
    rows = table(out.read_text())
    assert len(rows) == len(reports)
    for row in rows[:10]:  # the level is above 30 all along
        assert float(row["valve"]) - 5 <= float(row["valve#replayed"]) < float(row["valve"])
    assert float(rows[0]["valve#asked"]) > float(rows[0]["valve"])

    other.write_text(other.read_text().replace("purity", "grade"))
    status, _, error = zonempc("replay", plant.path, "--with", other)
    assert status == 2 and "other variables" in error


@pytest.mark.parametrize("example", ["column", "activated-sludge", "crude-unit"])
def test_a_stored_snapshot_of_each_example_goes_on_exactly(example):
    config = load_config(Path(__file__).parents[4] / "config" / f"{example}.toml")
    variables = config.cv | config.mv | config.dv
    values = {name: sum(each.range) / 2 for name, each in variables.items()}
    loop, resumed = OfflineLoop(config), None
    for index in range(6):
        for name in config.cv | config.dv:
            values[name] += 0.002 * math.sin(index) * (variables[name].range[1] - variables[name].range[0])
        record, writes = loop.step(dict(values))
        values |= writes
        if resumed:
            assert resumed.step(record.sample).moves == record.moves != {}
        if index == 2:
            snapshot = loop.cycle.snapshot(0.0)
            resumed = ControlCycle.resume(replace(snapshot, state=unpack(pack(snapshot.state))), Events())


# Export


def test_export_has_plant_time_and_one_exact_column_for_each_variable(plant, reports):
    status, out, _ = zonempc("export", plant.path)
    rows = table(out)
    assert status == 0 and list(rows[0]) == ["time", "level", "purity", "valve"]
    assert [float(row.pop("time")) for row in rows] == [60.0 * k for k in range(len(reports))]
    read = [{name: float(cell) if cell else None for name, cell in row.items()} for row in rows]
    assert read == [report.record.values for report in reports]
    assert sum(row["level"] is None for row in read) == 12


def test_export_of_a_period_with_all_columns(plant, reports, tmp_path):
    times = [report.record.sample.time for report in reports]
    period = "--from", timestamp(times[11]), "--to", timestamp(times[15])
    assert zonempc("export", "--data-dir", plant.data, *period, "--all", "--out", tmp_path / "a.csv")[0] == 0
    rows = table((tmp_path / "a.csv").read_text())
    assert [row["#timestamp"] for row in rows] == [timestamp(time) for time in times[11:16]]
    assert [row["#outcome"] for row in rows] == ["done"] * 4 + ["late"]
    assert float(rows[0]["valve#written"]) == reports[11].writes["valve"].value == float(rows[1]["valve"])
    assert float(rows[0]["level#target"]) == reports[11].record.decision.targets["level"]


def test_exported_events_hold_no_formula(plant):
    rows = table(zonempc("export", plant.path, "--events", "--from", "1h")[1])
    assert next(row["who"] for row in rows if row["kind"] == "change") == "'" + FORMULA
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row.values())


@pytest.mark.parametrize("command", ["export", "replay"])
def test_bad_input_is_named_and_overwrites_nothing(command, plant, copy, tmp_path):
    kept = tmp_path / "kept.csv"
    kept.write_text("mine")

    def refusal(*arguments):
        status, _, error = zonempc(command, "--out", kept, *arguments)
        assert status == 2 and kept.read_text() == "mine"
        return error

    assert "--data-dir" in refusal()
    assert "no history" in refusal(tmp_path / "other.toml")
    assert "--from takes a time" in refusal(plant.path, "--from", "yesterday")
    assert "later than" in refusal(plant.path, "--from", "1h", "--to", "2h")
    assert "it runs from" in refusal(plant.path, "--to", "2001-01-01")
    assert "configuration" in refusal(plant.path, "--out", plant.path)
    assert "data directory" in refusal("--data-dir", copy, "--out", copy / "history.sqlite")
    execute(copy, "PRAGMA user_version = 2")
    assert "has format 2" in refusal("--data-dir", copy)
    (copy / "history.sqlite").write_text("something else " * 100)
    assert "damaged" in refusal("--data-dir", copy)
