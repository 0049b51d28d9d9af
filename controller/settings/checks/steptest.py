"""The step test's names and limits. What depends on the operators' limits is checked when it starts."""

from collections.abc import Iterator

from controller.settings.checks.names import INPUTS, OUTPUTS, entries, numbered, unknown
from controller.settings.messages import Problem
from controller.settings.placeholder import INVALID, unless_invalid
from controller.settings.schema import Config


def check_steptest(config: Config) -> Iterator[Problem]:
    if (settings := config.steptest) is INVALID:
        return
    yield from unknown(config, ("steptest", "amplitude"), settings.amplitude, INPUTS)
    yield from unknown(config, ("steptest", "limits"), settings.limits, OUTPUTS)
    for index, point in numbered(settings.points):
        yield from unknown(config, ("steptest", "points", index), point, INPUTS)
    with unless_invalid():
        if settings.duration and settings.max_duration:
            yield ("steptest", "max_duration"), "cannot be given with duration, which fixes the length"
    for name, limits in entries(settings.limits):
        with unless_invalid():
            if limits.low is not None and limits.high is not None and limits.low >= limits.high:
                yield ("steptest", "limits", name), "low must be below high; are they swapped?"
