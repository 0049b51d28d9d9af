"""`audit`, `steptest --under-control` and `identify --update`, on the example whose pump has worn."""

import json
from pathlib import Path

import pytest

from tests.support.recorded_plant import zonempc
from zonempc._examples import copy_example

CONFIG, DATA = "worn-pump.toml", "test/point-1.csv"
TRUTH = {("y1", "v1"): "wrong", ("y2", "v1"): "wrong", ("y1", "v2"): "right", ("y2", "v2"): "right"}


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    copy_example("worn-pump", folder := tmp_path_factory.mktemp("worn"))
    options = "--under-control", "--simulate", "--json", "--out", folder / "test"
    code, out, errors = zonempc("steptest", folder / CONFIG, *options)
    assert code == 0, errors
    return folder, json.loads(out)


@pytest.fixture
def folder(tested, command, monkeypatch):
    monkeypatch.chdir(tested[0])
    return tested[0]


@pytest.mark.slow
def test_the_retest_ends_by_itself_and_the_audit_of_its_file_names_the_worn_pump(tested, folder, command):
    assert tested[1]["completed"] and tested[1]["ending"] == "the grades are good"
    found = command("audit", CONFIG, DATA, "--json", "--report", "audit.html")
    assert {(each["output"], each["input"]): each["verdict"] for each in found["channels"]} == TRUTH
    assert [each["gain_ratio"] for each in found["channels"][:2]] == pytest.approx([0.5, 0.5], rel=0.15)
    assert found["mvs_to_test"] == ["v1"] and "from v1 to y1, the gain is" in Path("audit.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_an_update_is_written_beside_the_old_model_which_stays_in_force(folder, command):
    before = {name: Path(name).read_bytes() for name in (CONFIG, "worn-pump.model.json")}
    result = command("identify", DATA, "--config", CONFIG, "--update", "--json")
    assert before == {name: Path(name).read_bytes() for name in before}
    assert Path(result["model"]).name == "worn-pump.model-2.json" and result["review"]["verdict"]
    assert result["held_out"]["new"]["y1"] < result["held_out"]["old"]["y1"]
    assert "Design review of the new model" in Path(result["report"]).read_text("utf-8")
    assert "worn-pump.model-3.json" in command("identify", DATA, "--config", CONFIG, "--update")
    assert "files to be read" in command(
        "identify", DATA, "--config", CONFIG, "--update", "--out", "worn-pump.model.json", code=2
    )

    Path("new.toml").write_text(Path(CONFIG).read_text().replace("model.json", "model-2.json"))
    assert "no model was written" in command("identify", DATA, "--config", "new.toml", "--update")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["audit", CONFIG], "there is no history"),
        (["audit", CONFIG, "run.csv", "--from", "2h"], "cannot be given with files"),
        (["audit", CONFIG, "--sheet", "one"], "need files"),
        (["identify"], "give data files, or else --from-history"),
        (["identify", "run.csv", "--update"], "give --config"),
        (["identify", "--from-history", CONFIG, "--update", "--points", "2"], "--points cannot be given"),
        (["steptest", CONFIG, "--simulate", "--mvs", "v1"], "--mvs needs --under-control"),
        (["steptest", CONFIG, "--simulate", "--under-control", "--mvs", "v3"], "'v3' is not an MV"),
    ],
)
def test_a_mistake_is_named(command, tmp_path, arguments, cause):
    copy_example("worn-pump", tmp_path)
    assert cause in command(*arguments, code=2)


def test_a_plant_with_only_set_points_has_no_room_and_the_command_fails_with_advice(command):
    command("init", "quadruple-tank", ".")
    assert "give set points a zone" in command(
        "steptest", "quadruple-tank.toml", "--under-control", "--simulate", code=1
    )


def test_real_equipment_is_not_moved_without_a_yes(command, tmp_path):
    copy_example("worn-pump", tmp_path)
    Path(CONFIG).write_text(Path(CONFIG).read_text().replace("simulated = true", ""))
    assert "nothing has been moved" in command("steptest", CONFIG, "--under-control", code=2)
