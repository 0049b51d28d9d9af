"""An audit that cannot be made is an alarm, not a silence."""

import asyncio

import pytest

from controller.live.cycle.offline import OfflineLoop
from controller.live.service import audits
from controller.settings.errors import InputError
from tests.support.loops import configure, lag


@pytest.mark.parametrize(
    ("error", "raised"), [(InputError("too few"), [False, False, True]), (OSError("too slow"), [True] * 3)]
)
async def test_an_audit_that_keeps_failing_is_an_alarm_until_one_works(tmp_path, monkeypatch, error, raised):
    monkeypatch.setattr(audits, "_SHARE_OF_THE_TIME", 1.0)
    cycle = OfflineLoop(configure({"y": {}}, {"u": {}}, {"y": {"u": lag(1)}})).cycle
    failures, seen = [error] * 3, []

    async def auditor(folder, cycles):
        if failures:
            raise failures.pop()
        return {"channels": [], "mvs_to_test": [], "mvs_unsettled": []}

    service = audits.ModelAudits(cycle, asyncio.Lock(), tmp_path, auditor)
    for _ in range(4):
        cycle.index += 1000
        service.follow()
        while service.busy:
            await asyncio.sleep(0)
        seen.append(str(error) in cycle.events.alarms.get("#audit", ""))
    assert seen == [*raised, False]
