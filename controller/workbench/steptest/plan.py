"""What a step test is to do, with every default filled in. Times are in samples."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from controller.settings.errors import ConfigError
from controller.settings.limits import MOST_SAMPLES
from controller.settings.messages import dotted
from controller.settings.schema import SECONDS, Config
from controller.settings.schema.steptest import USUAL_AMPLITUDE
from controller.workbench.steptest import sequences

_MOST_GROWTH = 2  # of an amplitude that was not stated, if the grades ask for it
FURTHEST_SHIFT = 3.0  # of an input's centre against drift, in amplitudes
_HOLD = {"binary": 10, "steps": 40}  # until the plant has shown its time scale
_SAMPLES_FOR_EACH_INPUT, _LONGEST_UNSTATED = 1500, 30_000
_HOLDS_TO_SETTLE = {"binary": 4, "steps": 1}
_MOST_HOLDS = 100_000


@dataclass(frozen=True)
class StepPlan:
    signal: str
    hold: int
    holds: int  # at each point, after one at rest
    finds_hold: bool  # `hold` is then only a guess, and `holds` is not used
    open_ended: bool  # each point lasts until its grades are good
    longest: int  # at each point
    limit_is_stated: bool
    stated_settle: int | None
    sample_time: float  # seconds
    usual: dict[str, float]  # the default amplitude of every MV and DV
    largest: dict[str, float]  # to which each amplitude may grow
    amplitudes: dict[str, float]  # of the inputs that are stepped
    strides: dict[str, float]  # of all that may be moved: how far each goes in one hold, between points
    points: list[dict[str, float]]  # an input that a point leaves out stays as it was found

    @property
    def graded(self) -> bool:
        return self.finds_hold or self.open_ended

    def lasting(self, samples: float) -> str:
        seconds = samples * self.sample_time
        unit = next((unit for unit in ("h", "min") if seconds >= 2 * SECONDS[unit]), "s")
        return f"{seconds / SECONDS[unit]:.4g} {unit}"

    def settle(self, hold: int) -> int:
        return _HOLDS_TO_SETTLE[self.signal] * hold if self.stated_settle is None else self.stated_settle


def make_plan(config: Config, movable_dvs: Collection[str] = ()) -> StepPlan:
    """Raises ConfigError. Only a simulated plant has DVs that can be moved."""
    settings, variables = config.steptest, config.mv | config.dv
    movable = [*(name for name, mv in config.mv.items() if mv.in_service), *movable_dvs]
    usual = {name: USUAL_AMPLITUDE * (each.range[1] - each.range[0]) for name, each in variables.items()}
    amplitudes = {name: size for name in movable if (size := settings.amplitude.get(name, usual[name]))}
    if not amplitudes:
        raise ConfigError("steptest: nothing to step; every MV is out of service or has an amplitude of 0")
    hold = max(1, round(config.samples(settings.hold, _HOLD[settings.signal])))
    whole = sequences.whole_length(settings.signal, len(amplitudes))
    holds = round(config.samples(settings.duration, whole * hold) / hold)
    open_ended = settings.duration is None and (settings.hold is None or settings.max_duration is not None)
    longest = (1 + holds) * hold
    if open_ended:
        unstated = min(_SAMPLES_FOR_EACH_INPUT * (len(amplitudes) + 1), _LONGEST_UNSTATED)
        longest = round(config.samples(settings.max_duration, max(unstated, longest)))
    plan = StepPlan(
        settings.signal,
        hold,
        holds,
        settings.hold is None,
        open_ended,
        longest,
        settings.max_duration is not None,
        None if settings.settle is None else round(config.samples(settings.settle, 0)),
        config.sample_time,
        usual,
        {
            name: size * (_MOST_GROWTH if open_ended and name not in settings.amplitude else 1)
            for name, size in amplitudes.items()
        },
        amplitudes,
        {name: usual[name] for name in movable} | amplitudes,
        [{name: point[name] for name in movable if name in point} for point in settings.points] or [{}],
    )
    if mistakes := list(_mistakes(config, plan)):
        raise ConfigError(*mistakes)
    return plan


def limits_of(config: Config, name: str) -> tuple[float, float]:
    return config.mv[name].limits if name in config.mv else config.dv[name].range


def _mistakes(config: Config, plan: StepPlan) -> Iterator[str]:
    fewest = sequences.shortest_length(len(plan.amplitudes))
    if plan.graded:
        if plan.longest < (least := fewest * (plan.hold)):
            yield (
                f"steptest.{'max_duration' if plan.open_ended else 'duration'}: is {plan.longest} samples, "
                f"but stepping {', '.join(plan.amplitudes)} takes at least {least}; "
                "lengthen it or give a short hold"
            )
    elif plan.holds < fewest:
        yield (
            f"steptest.duration: is {plan.holds} holds, but stepping {', '.join(plan.amplitudes)} takes at "
            f"least {fewest}; lengthen it or shorten hold"
        )
    if plan.holds > _MOST_HOLDS and not plan.graded:
        yield f"steptest.duration: is more than the limit of {_MOST_HOLDS} holds"
    elif (samples := len(plan.points) * (plan.settle(plan.hold) + plan.longest)) > MOST_SAMPLES:
        yield f"steptest: hold, duration and settle come to {samples} samples; the limit is {MOST_SAMPLES}"
    for name, size in plan.amplitudes.items():
        low, high = (config.mv | config.dv)[name].range
        if size > (high - low) / 2:
            key = dotted(("steptest", "amplitude", name))
            yield f"{key}: {size:g} each way does not fit in the range [{low:g}, {high:g}]"
    for index, point in enumerate(plan.points):
        for name, value in point.items():
            low, high = limits_of(config, name)
            if not low <= value <= high:
                key = dotted(("steptest", "points", index, name))
                yield f"{key}: {value:g} is outside the limits [{low:g}, {high:g}]"
        for name, constraint in config.constraints.items():
            if constraint.in_service and constraint.terms.keys() <= point.keys():
                terms = [factor * point[term] for term, factor in constraint.terms.items()]
                (low, high), rounding = constraint.limits, 1e-9 * sum(map(abs, terms))
                if not low - rounding <= sum(terms) <= high + rounding:
                    yield f"{dotted(('steptest', 'points', index))}: breaks the constraint {name}"
