"""The commands of the sludge example's page, from a plant with no model to control of the storm."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from zonempc._cli import main

PAGE = Path(__file__).parents[2] / "docs" / "examples" / "activated-sludge-model.md"
CONFIG, MODEL = Path("activated-sludge.toml"), Path("activated-sludge.model.json")


def steps():
    """Each command as a list of words, and each piece of TOML as ["add", heading, keys]."""
    for language, block in re.findall(r"^```(sh|toml)\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S):
        if language == "toml":
            yield ["add", *block.split("\n", 1)]
        else:
            yield from map(shlex.split, block.replace("\\\n", "").splitlines())


def test_step_test_identification_and_control_remove_most_of_the_violation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("controller.live.alarms.logs.configure_logging", lambda: None)
    printed = {}
    for step in steps():
        match step:
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["rm", file]:
                Path(file).unlink()
            case ["add", heading, keys]:
                before, _, after = CONFIG.read_text("utf-8").partition(f"\n{heading}\n")
                CONFIG.write_text(f"{before}\n{heading}\n{keys}{after}", "utf-8")
            case ["zonempc", command, *_]:
                assert command not in ("steptest", "identify") or not MODEL.exists()
                monkeypatch.setattr(sys, "argv", [*step, "--json"] if command == "simulate" else step)
                with pytest.raises(SystemExit) as stopped:
                    main()
                printed[command], errors = capsys.readouterr()
                assert stopped.value.code == 0, errors
            case _:
                pytest.fail(f"the page has a step that is not run: {step}")

    assert len(list(Path("data").glob("point-*.csv"))) == 3
    result = json.loads(printed["simulate"])
    controlled, uncontrolled = (
        result[run]["limit_violations"]["s1"]["integral"] for run in ("controlled", "uncontrolled")
    )
    assert result["final_mode"] == "control"
    assert uncontrolled == pytest.approx(285.3, abs=0.1)  # mg h/L
    assert controlled <= 0.15 * uncontrolled
