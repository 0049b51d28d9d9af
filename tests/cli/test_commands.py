import csv
import json
import sys

import pytest

from controller.settings.loader import load_config
from zonempc._cli import main
from zonempc._examples import example_path
from zonempc._simulate import simulate

COLUMN = example_path("column")


@pytest.fixture
def cli(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["zonempc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().out

    return call


def test_init_gives_a_valid_file_and_never_overwrites(cli, tmp_path):
    assert cli("init", "column", tmp_path)[0] == 0
    code, out = cli("check", tmp_path / "column.toml", "--json")
    assert code == 0
    assert json.loads(out)["valid"]
    assert cli("init", "column", tmp_path)[0] == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ("init", "nothing"),
        ("check", "absent.toml"),
        ("plant", COLUMN, "--speed", "0"),
        ("run", COLUMN, "--listen", "x"),
    ],
)
def test_bad_input_exits_2(cli, arguments):
    assert cli(*arguments)[0] == 2


def test_simulate_writes_csv_and_a_self_contained_report(cli, tmp_path):
    out, report = tmp_path / "run.csv", tmp_path / "run.html"
    code, text = cli("simulate", COLUMN, "--out", out, "--report", report, "--json")
    assert code == 0
    header, *rows = csv.reader(out.read_text().splitlines())
    assert header == ["time", "top", "bottom", "reflux", "steam", "feed"]
    assert len(rows) == json.loads(text)["samples"]
    assert "<script src" not in report.read_text(encoding="utf-8")


def test_control_removes_nine_tenths_of_the_storm_violation():
    path = example_path("activated-sludge")

    def violation(control):
        run = simulate(load_config(path), path.parent, control=control)
        return sum(max(0.0, row["s1"] - 100) for row in run.truth)

    assert violation(True) < 0.1 * violation(False)
