"""A finding in the plant's words: what was seen, and what to check."""

from collections.abc import Iterable, Mapping

from controller.core.decision import Finding
from controller.core.model.scaling import Scale
from controller.core.supervision.view import Harm, Observed
from controller.settings.schema import Config

_ADVICE = {  # by the harm, and whether the MV alone is at fault
    (Harm.NO_RESPONSE, False): "the instrument of {cv}, that the unit is running, and the model's dead time",
    (Harm.NO_RESPONSE, True): "that {mv} reaches the process: its loop, its valve and its supply",
    (Harm.WRONG_DIRECTION, False): "the signs of the model's gains for {cv}, and its instrument",
    (Harm.WRONG_DIRECTION, True): "the action of {mv}, and the signs of its gains in the model",
    (Harm.OSCILLATION, False): "the model's gain and dead time, and whether {mv} sticks",
}


def finding(
    config: Config, scale: Mapping[str, Scale], seen: Observed, reading: float, held: float, swung: bool
) -> Finding:
    """`reading` and `held` are the CV and the MV now, scaled. `swung`: the MV has been going to and fro."""
    cv, mv = list(config.cv)[seen.cv], list(config.mv)[seen.mv]

    def amount(name: str, start: float, change: float) -> str:
        size = abs(scale[name].value(start + change) - scale[name].value(start))
        return f"{float(f'{size:.3g}'):g} {(config.cv | config.mv)[name].unit}".rstrip()

    if seen.harm is Harm.OSCILLATION:
        swings = amount(mv, held - seen.move / 2, seen.move), amount(cv, reading - seen.seen / 2, seen.seen)
        text = (
            f"{mv} swung by {swings[0]} and {cv} by {swings[1]}, every "
            f"{seen.expected * config.sample_time:g} s, and {cv} settled when {mv} was held"
        )
    else:
        start = reading - seen.seen
        did = f"{_went(seen.seen)} by {amount(cv, start, seen.seen)}" if seen.seen else "did not move"
        text = (
            f"{mv} {_went(seen.move)} by {amount(mv, held - seen.move, seen.move)}, which should have "
            f"{'raised' if seen.expected > 0 else 'lowered'} {cv} by "
            f"{amount(cv, start, seen.expected)}; it {did}"
        )
    advice = _ADVICE[seen.harm, seen.mv_at_fault].format(cv=cv, mv=mv)
    if swung and seen.harm is not Harm.OSCILLATION:  # a late answer to the last swing looks like a wrong one
        advice = f"the model's gain and dead time, as {mv} has been swinging; and {advice}"
    return Finding(seen.harm.value, cv, mv, seen.mv_at_fault, f"{text}. Check {advice}")


def _went(change: float) -> str:
    return "rose" if change > 0 else "fell"


def hold_notice(mvs: Iterable[str]) -> str:
    return f"supervision holds {', '.join(mvs)} for a short test, to tell a fault from a load"


def held_for_a_test(mv: str) -> str:
    return f"{mv} is held for a short test: the plant does not seem to answer the moves as it should."
