"""The product's own CSV reads straight back, and the flags reach the reader."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controller.live.history.export import write_csv
from controller.settings.errors import InputError
from controller.workbench.data import ReadOptions, read_options, read_record
from tests.support.recorded_plant import Plant, zonempc


def assert_reads_back(path, names, sample_time):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    record = read_record(path, names, ReadOptions(held=names[:1]))
    assert (record.sample_time, record.notes) == (sample_time, ())
    for name in names:
        assert_array_equal(record.columns[name], [float(row[name] or "nan") for row in rows])
    return record


def test_a_simulation(tmp_path):
    example = (Path(__file__).parents[4] / "config" / "column.toml").read_text(encoding="utf-8")
    config = tmp_path / "column.toml"
    config.write_text(example.replace('duration = "8h"', 'duration = "130min"'), encoding="utf-8")
    assert zonempc("simulate", config, "--out", tmp_path / "run.csv")[0] == 0
    assert_reads_back(tmp_path / "run.csv", ["reflux", "top", "bottom"], 60)


async def test_an_export_with_details_and_a_bad_reading(tmp_path):
    async with Plant(tmp_path) as plant, plant.controlled() as run:
        for plant.blind in (False, True, False):
            await run.step(3)
    assert zonempc("export", plant.path, "--all", "--out", tmp_path / "all.csv")[0] == 0
    record = assert_reads_back(tmp_path / "all.csv", ["valve", "level"], 60)
    assert np.isnan(record.columns["level"]).sum() == 3


def test_names_that_were_escaped(tmp_path):
    names = ["-dp", "=a;+b", "'x", "x", "a, b", "#1 pump"]
    with (tmp_path / "odd.csv").open("w", newline="", encoding="utf-8") as file:
        write_csv(file, [["time", *names], *([0.1 * k, *range(k, k + 6)] for k in range(30))])
    record = read_record(tmp_path / "odd.csv", names, ReadOptions())
    assert record.sample_time == 0.1
    assert [record.columns[name][0] for name in names] == list(range(6))


def test_durations_on_the_command_line():
    assert read_options({"sample_time": "4", "max_gap": "2min"}) == ReadOptions(sample_time=4, max_gap=120)
    for text in ("0", "-1", "nan", "inf", "soon", ""):
        with pytest.raises(InputError, match="--sample-time takes"):
            read_options({"sample_time": text})
