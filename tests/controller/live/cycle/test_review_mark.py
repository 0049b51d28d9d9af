"""Limits that are marked for review keep every write from a plant, and hold no simulation back."""

from functools import partial

import pytest

from controller.live.cycle.guard import Guard
from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from controller.settings.errors import InputError
from controller.settings.loader import load_config
from controller.workbench.review.guessed_limits import guessed_limits
from tests.support.plc import handshake, plc_fixture, stepped  # noqa: F401
from tests.support.site import served

MARK = "needs_review = true"


@pytest.mark.parametrize("name", ["level", "valve"])
async def test_neither_the_start_nor_the_switch_nor_a_person_enters_control(plc, name):
    plc.configure(**{name: MARK}, more=handshake("switch"))
    async with stepped(plc, "control") as run:
        modes = await run.step(2)
        for plc.switch in (0, 1):
            modes += await run.step(2)
        with pytest.raises(InputError, match=f"limits of {name} are guesses"):
            run.resume()
        assert any(name in event.text and event.who == "operator tag" for event in run.events)
    assert set(modes) == {Mode.ADVISORY}
    assert plc.writes == []


async def test_the_api_refuses_until_a_reload_and_control_then_waits_to_be_asked_for(plc):
    plc.configure(valve=MARK)
    async with served(plc, "control") as site:
        reply = await site.post("mode", mode="control")
        assert reply.is_client_error and "valve are guesses" in reply.text
        plc.configure()
        await site.runtime.commands.reload(partial(load_config, plc.path), "a test")
        await site.step(2)
        assert plc.writes == []
        assert (await site.post("mode", mode="control")).is_success
        await site.step(2)
    assert plc.writes


async def test_a_reload_that_adds_the_mark_sheds_and_nothing_resumes(plc):
    resume = '[runtime]\nresume_after = "1min"\n'
    plc.configure(more=resume)
    async with served(plc, "control", cycles=2) as site:
        plc.configure(level=MARK, more=resume)
        await site.runtime.commands.reload(partial(load_config, plc.path), "a test")
        before = len(plc.writes)
        await site.step(5)
        assert [event.subject for event in site.told("shed")] == ["review"]
        assert site.runtime.cycle.mode is Mode.ADVISORY
    assert len(plc.writes) == before > 0


@pytest.mark.parametrize(
    "words", [("run", "--mode", "control", "--listen", "127.0.0.1:0"), ("steptest", "--yes")]
)
async def test_commands_that_would_write_are_refused(plc, cli, words):
    plc.configure(level=MARK, valve=MARK)
    code, _, errors = cli(words[0], plc.path, *words[1:])
    assert code == 2 and "limits of level, valve are guesses" in errors


async def test_a_simulation_is_not_held_back_but_the_guard_and_the_review_know(plc):
    assert guessed_limits(load_config(plc.path)) == []
    plc.configure(valve=MARK)
    config = load_config(plc.path)
    assert OfflineLoop(config).step({"level": 40, "valve": 40})[1]["valve"] > 40
    assert not Guard(config).allows(Mode.CONTROL, "valve", 41, 40)
    assert [(each.level, "valve" in each.text) for each in guessed_limits(config)] == [("warning", True)]
