"""The tutorial's own commands, from a historian's file to a live loop."""

import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from tests.support.sockets import PATIENCE, free_port

PAGE = Path(__file__).parents[2] / "docs" / "modelling" / "tutorial.md"
CONFIG = Path("dryer/controller.toml")


def lines():
    """With the language of their block."""
    page = PAGE.read_text("utf-8").partition("## In Python")[0]
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        yield from ((language, line) for line in block.splitlines())


def start(stack, *words):
    command = [sys.executable, "-m", "zonempc", *words]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(process.kill)
    return process


def watch_the_console(process, port):
    deadline = time.monotonic() + 3 * PATIENCE
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get("/healthz").json().get("mode") == "control":
                    return client.get("/").text
            time.sleep(0.2)
    raise AssertionError("the controller did not reach control")


def test_the_page_leads_to_a_sound_design_in_control(command):
    seen = {}
    with ExitStack() as stack:
        for language, line in lines():
            words = shlex.split(line)[1:] if language == "sh" else [language]
            match words[0]:
                case "toml":
                    assert line in CONFIG.read_text("utf-8")
                case "diff":
                    CONFIG.write_text(CONFIG.read_text("utf-8").replace(f"{line[1:]}\n", ""), "utf-8")
                case "init" if words[1] == "tutorial":
                    command(*words)
                    tags = Path("tags.csv")  # the page's port may be taken
                    tags.write_bytes(tags.read_bytes().replace(b":5020", b":%d" % free_port()))
                case "plant":
                    assert b"Serving" in start(stack, *words).stdout.readline()
                case "run":
                    port = free_port()
                    seen["run"] = watch_the_console(
                        start(stack, *words, "--listen", f"127.0.0.1:{port}"), port
                    )
                case name:
                    seen[name] = command(*words, *["--json"] * (name in ("check", "simulate")))
                    assert "warning" not in command.errors

    assert seen["init"].count(" good ") == 6
    assert [each for each in seen["check"]["review"]["findings"] if each["level"] == "warning"] == []
    for name in ("moisture", "exhaust"):
        on, off = (
            seen["simulate"][run]["violations"][name]["integral"] for run in ("controlled", "uncontrolled")
        )
        assert on < 0.1 * off
    assert "<html" in seen["run"]


def test_the_page_leads_there_in_python_too(command):
    command("init", "tutorial")
    (code,) = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    exec(code, names := {})

    assert len(code.splitlines()) < 15 and list(names["config"]["dv"]) == ["feed"]
    assert names["review"].warnings == []
    figures = names["run"].to_dict()
    for name in ("moisture", "exhaust"):
        on, off = (figures[run]["violations"][name]["integral"] for run in ("controlled", "uncontrolled"))
        assert on < 0.1 * off
    for result in ("found", "review", "run"):
        assert "moisture" in names[result]._repr_html_()
