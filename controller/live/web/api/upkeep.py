"""The upkeep of the model, as the API tells it: which is in force, its audit, and a retest."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from controller.live.cycle.retest import testable
from controller.live.service.runtime import Runtime
from controller.live.storage.checkpoint import model_name
from controller.live.web.api import shapes
from controller.settings.errors import InputError
from controller.settings.schema import Config


class ModelNames:
    """Naming a model reads all of it, so that is done once, and on the web thread."""

    def __init__(self) -> None:
        self._known = deque[tuple[object, str]](maxlen=2)  # the one in force, and the previous one

    def of(self, config: Config) -> str:
        name = next((name for model, name in self._known if model is config.model), None)
        if name is None:
            self._known.append((config.model, name := model_name(config)))
        return name


def audit_time(runtime: Runtime) -> float | None:
    return latest["time"] if (latest := runtime.audits.latest) else None


def prepare_audit(runtime: Runtime) -> Callable[[], shapes.Audit]:
    if latest := runtime.audits.latest:  # which is replaced, and never altered
        return partial(shapes.Audit.model_validate, latest)
    if runtime.cycle.config.loops:
        why = "adaptive loops learn by themselves, and are not audited"
    elif not runtime.audits.available:
        why = "this run makes no audits; use `zonempc audit`"
    else:
        waiting = "an audit takes some hundreds of good samples since the start, or since the model changed"
        why = runtime.events.alarms.get("#audit", waiting)
    return partial(shapes.Audit, why_none=why)


def retest_of(runtime: Runtime) -> shapes.Retest:
    retest, able = runtime.cycle.retest, list[str]()
    with suppress(InputError):
        able = testable(runtime.cycle.config)
    return shapes.Retest(
        on=bool(retest.mvs),
        mvs=retest.mvs,
        state=retest.state,
        who=retest.who,
        samples=retest.samples,
        longest=retest.longest,
        ending=retest.ending,
        testable=able,
    )
