"""The review in sentences: what is wrong, and what to do about it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from controller.settings.limits import LONGEST_HORIZON
from controller.settings.schema import Config
from controller.workbench.pages.text import listed, number
from controller.workbench.review import poor_channels
from controller.workbench.review.design import FULL, Skipped, TooLarge
from controller.workbench.review.margins import Margins, Tolerated
from controller.workbench.review.reachability import ZoneReach
from controller.workbench.review.zone_mpc import Review
from controller.workbench.review.zone_mpc_tables import combination, factors, settling_text

_WEAK = 0.01  # of a CV's range
_LARGE_RELATIVE_GAIN = 10.0
# Errors that a model from a plant test may well have.
_ALL_GAINS, _ONE_GAIN, _DEAD_TIMES = 0.3, 0.2, 0.3
_SLOW, _FEWEST_SAMPLES = 4, 20  # times a CV's own response, which counts as no shorter than the second


@dataclass(frozen=True)
class Finding:
    level: str  # "warning" or "note"
    topic: str
    text: str


def findings(review: Review) -> list[Finding]:
    """Warnings come before notes."""
    checks = (
        _unmoved,
        _idle,
        _poor_channels,
        _signs,
        _rank,
        _relative_gains,
        _collinear,
        _zones,
        _horizon,
        _margins,
        _slow,
        _time,
        _left_out,
    )
    return sorted((found for check in checks for found in check(review)), key=lambda f: f.level != "warning")


def unsupervised(config: Config) -> list[Finding]:
    """For any control law."""
    names = [name for name, cv in config.cv.items() if cv.in_service and not config.supervises(name)]
    text = (
        f"Supervision is off for {listed(names)}, so nothing would stop a runaway: a stuck sensor or a wrong "
        "sign would drive the MVs to their limits. Remove `supervise = false`, or keep those limits tight."
    )
    return [Finding("warning", "supervision", text)] if names else []


def poor_loops(config: Config) -> list[Finding]:
    """For the adaptive laws; `findings` has the like for zone MPC."""
    return [_poor(channel, "") for channel in poor_channels.in_loops(config)]


def _poor(channel: poor_channels.PoorChannel, where: str) -> Finding:
    grade = channel.grade
    text = f"The response of {channel.cv} to {channel.input} is {grade.grade}{where}"
    text += f": {grade.reason.rstrip('.')}." if grade.reason else "."
    text += f" The design leans on it, as {channel.use}."
    text += f" Next test: {grade.next_test.rstrip('.')}." if grade.next_test else " Test it again."
    return Finding("warning", "grade", text)


def _poor_channels(review: Review) -> Iterator[Finding]:
    """One for each channel, in the words of the first sub-model that has it."""
    found: dict[tuple[str, str, str], tuple[poor_channels.PoorChannel, list[str]]] = {}
    for index, sub in enumerate(review.submodels):
        for each in poor_channels.in_zone_mpc(review.design, index, sub.gains):
            found.setdefault((each.cv, each.input, each.grade.grade), (each, []))[1].append(sub.name)
    for channel, names in found.values():
        yield _poor(channel, _within(review, names))


def _within(review: Review, names: Iterable[str]) -> str:
    """Names the sub-models, unless the statement holds for all."""
    names = list(names)
    if len(names) == len(review.submodels):
        return ""
    return f" in sub-model{'s' if len(names) > 1 else ''} {listed(names)}"


def _time(review: Review) -> Iterator[Finding]:
    return (Finding(level, "time", text) for level, text in review.demands.shortfalls(review.design))


def _unmoved(review: Review) -> Iterator[Finding]:
    config, mvs = review.design.config, len(review.design.config.mv)
    unmoved, weak, unbalanced = [], [], []
    for row, name in enumerate(config.cv):
        if none := [sub.name for sub in review.submodels if not sub.gains.scaled[row, :mvs].any()]:
            unmoved.append(name + _within(review, none))
        elif little := [sub.name for sub in review.submodels if sub.authority[row] < _WEAK]:
            weak.append(name + _within(review, little))
        ramps = np.array([sub.gains.integrates[row] for sub in review.submodels])
        if (ramps.any(axis=1) & ~ramps[:, :mvs].any(axis=1)).any():
            unbalanced.append(name)
    if unmoved:
        text = f"No MV has a lasting effect on {listed(unmoved)}. The controller cannot keep such a CV in its"
        yield Finding("warning", "unmoved", f"{text} zone: add the missing response, or remove the CV.")
    if weak:
        text = f"Between their limits, the MVs move {listed(weak)} by less than {_WEAK:.0%} of range."
        yield Finding(
            "warning", "unmoved", f"{text} Check the units of the gains, the ranges and the limits."
        )
    if unbalanced:
        text = f"A DV ramps {listed(unbalanced)} but no MV does, so nothing can stop the drift."
        yield Finding(
            "warning", "unmoved", f"{text} Model the MV that restores the balance as an integrator."
        )


def _idle(review: Review) -> Iterator[Finding]:
    config = review.design.config
    acts = np.any([sub.gains.scaled.any(axis=0) for sub in review.submodels], axis=0)
    tied = {name for constraint in config.constraints.values() for name in constraint.terms}
    if idle := [name for name, used in zip(config.mv, acts, strict=False) if not used and name not in tied]:
        text = (
            f"No CV responds lastingly to {listed(idle)}. Any cost drives such an MV to its limit, whatever"
        )
        yield Finding("warning", "idle", f"{text} it does to the plant: add its responses, or remove it.")


def _signs(review: Review) -> Iterator[Finding]:
    advice = {
        "warning": "Between the sub-models the blend passes through zero, and the MV may move far or the "
        "wrong way. If the change is real, limit the MV to one side of it; if not, correct the gain.",
        "note": "Check that this is real: the feedforward from the DV reverses between the sub-models.",
    }
    for level, inputs in (("warning", review.design.config.mv), ("note", review.design.config.dv)):
        if changes := [change for change in review.sign_changes if change.input in inputs]:
            channels = [
                f"{c.input} on {c.cv} ({number(min(c.gains), 3)} to {number(max(c.gains), 3)})"
                for c in changes
            ]
            yield Finding(level, "sign", f"The gain changes sign for {listed(channels)}. {advice[level]}")


def _rank(review: Review) -> Iterator[Finding]:
    cvs, mvs = list(review.design.config.cv), list(review.design.config.mv)
    by_rank = defaultdict(list)
    for sub in review.submodels:
        by_rank[sub.gains.rank].append(sub.name)
    for rank, names in by_rank.items():
        text = f"The gains have rank {rank}{_within(review, names)}: the MVs can hold at most {rank} of the"
        text += f" {len(cvs)} CVs independently."
        if rank < min(len(cvs), len(mvs)):
            yield Finding("warning", "rank", f"{text} Use zones, not set points, and rank the CVs.")
        elif rank < len(cvs):
            yield Finding("note", "rank", f"{text} When more meet their limits, the ranks decide.")


def _relative_gains(review: Review) -> Iterator[Finding]:
    cvs, mvs = list(review.design.config.cv), list(review.design.config.mv)
    # Those from a pseudo-inverse promise nothing about errors.
    if not (invertible := [sub for sub in review.submodels if sub.gains.invertible]):
        return
    worst = max(invertible, key=lambda sub: np.abs(sub.gains.relative).max())
    row, column = np.unravel_index(np.abs(worst.gains.relative).argmax(), worst.gains.relative.shape)
    if abs(value := worst.gains.relative[row, column]) > _LARGE_RELATIVE_GAIN:
        text = (
            f"The relative gain of {mvs[column]} on {cvs[row]} is {number(value, 3)}"
            f"{_within(review, [worst.name])}, so an error of {number(100 / abs(value), 2)}% in that "
            "gain makes the matrix singular. Do not hold all the CVs tightly: widen a zone or lower a rank."
        )
        yield Finding("warning", "relative-gain", text)


def _collinear(review: Review) -> Iterator[Finding]:
    subjects = {"cv": "These CVs respond to the MVs", "mv": "These MVs act on the CVs"}
    advice = {
        "cv": "Holding both of a pair takes large moves that rest on small differences between gains. Give "
        "one a wide zone, or make their gains exactly proportional if that is the physics.",
        "mv": "The target may drive a pair far against each other for a small benefit. Narrow the limits of "
        "one, or make their gains exactly proportional if that is the physics.",
    }
    for kind, subject in subjects.items():
        pairs = [pair for pair in review.collinear if pair.kind == kind]
        if near := [f"{' with '.join(p.names)} ({number(p.degrees, 2)} deg)" for p in pairs if not p.exact]:
            text = f"{subject} in nearly the same proportions: {listed(near)}."
            yield Finding("warning", "collinear", f"{text} {advice[kind]}")
        if exact := [" with ".join(p.names) + _within(review, p.submodels) for p in pairs if p.exact]:
            text = f"{subject} in exactly the same proportions: {listed(exact)}."
            yield Finding("note", "collinear", f"{text} At steady state each pair counts as one.")


def _zones(review: Review) -> Iterator[Finding]:
    missed = [
        f"{m.name} would rest at {number(m.rests_at)} against a limit of {number(m.limit)}"
        + _within(review, [sub.name])
        for sub in review.submodels
        if isinstance(sub.zones, ZoneReach)
        for m in sub.zones.missed
    ]
    if missed:
        text = (
            f"From the identification point, the MVs cannot meet every limit: {listed(missed)}. "
            "If the plant runs there, widen the MV limits or the zones, or check the ranks."
        )
        yield Finding("warning", "zones", text)


def _horizon(review: Review) -> Iterator[Finding]:
    if not review.cut_short:
        return
    design, worst, others = review.design, review.cut_short[0], len(review.cut_short) - 1
    horizon, settling = design.tuning.horizon, design.dynamics.settling
    if design.config.tuning.horizon is None and horizon < LONGEST_HORIZON:
        return  # the default leaves a slow tail to the target, but covers dead times and inverse responses
    state = f"is still {worst.remaining:.0%} from its end"
    if worst.reached <= 0:
        state = "has not started" if worst.reached == 0 else "is still going the wrong way"
    text = (
        f"The horizon of {horizon} samples is short for the model: the response of {worst.cv} to {worst.mv}"
        f"{_within(review, [worst.submodel])} {state}"
        + (f", and {others} more {'has' if others == 1 else 'have'} not settled. " if others else ". ")
    )
    text += "The plan cannot see what its moves do later. "
    if horizon < settling < 0.9 * LONGEST_HORIZON:
        text += f"Set tuning.horizon to {settling} or more, or remove it to take the default."
    else:
        text += f"Lengthen the sample time, as the horizon is limited to {LONGEST_HORIZON} samples."
    yield Finding("warning", "horizon", text)


def _thin(review: Review, tolerated: Tolerated) -> Iterator[str]:
    if tolerated.all_gains.tolerance < _ALL_GAINS:
        yield f"the plant's gains are {factors(tolerated.all_gains)} times the model's"
    if tolerated.one_gain.tolerance < _ONE_GAIN:
        cv, mv = tolerated.channel
        yield f"the gain of {mv} on {cv} is {factors(tolerated.one_gain)} times the model's"
    if tolerated.dead_times and tolerated.dead_times.tolerance < _DEAD_TIMES:
        yield f"the dead times are {factors(tolerated.dead_times)} times the model's"
    if tolerated.added_delay is not None and tolerated.added_delay < review.design.period:
        unit = review.design.config.model.time_unit
        yield f"any unmodelled delay is under {number(tolerated.added_delay, 2)} {unit}"


def _set_quickness(review: Review, way: str) -> str:
    if review.design.config.tuning.method == "rules":
        return f'{way} `quickness`, which needs tuning.method = "search"; that alone may be enough.'
    return f"{way} `quickness`, under [tuning] or for one CV. Pinned values do not follow it."


def _margins(review: Review) -> Iterator[Finding]:
    unstable, fragile = [], []
    for sub in review.submodels:
        if not isinstance(margins := sub.margins, Margins):
            continue
        weakest, where = margins.weakest, _within(review, [sub.name])
        main, worst = (
            f"With {listed(each.cvs)} at set points{where}, the loop is" for each in (margins, weakest)
        )
        if (found := weakest.input_gains) is None:
            unstable.append(f"{worst} unstable even if the model is perfect.")
        elif found.breaks_at and found.breaks_at < _ALL_GAINS:
            fragile.append(
                f"{worst} unstable if the MVs' gains are {found.breaks_at:.0%} off: "
                f"the model's times {combination(found)}."
            )
        if margins.tolerated and (thin := list(_thin(review, margins.tolerated))):
            fragile.append(f"{main} stable only while {listed(thin)}.")
    if unstable:
        advice = "Lengthen the horizon, or remove the tuning to take the defaults."
        yield Finding("warning", "margins", " ".join([*unstable, advice]))
    if fragile:
        advice = "Against errors in single gains, hold fewer CVs tightly."
        yield Finding("warning", "margins", " ".join([*fragile, _set_quickness(review, "Lower"), advice]))


def _slow(review: Review) -> Iterator[Finding]:
    """Each CV once, in the first sub-model in which it is slow."""
    slow: dict[str, str] = {}
    for sub in review.submodels:
        if not (isinstance(sub.margins, Margins) and sub.margins.performance):
            continue
        for cv, found in sub.margins.performance.settling.items():
            cause, time = max(
                (("a set point", found.setpoint), ("a load", found.load)),
                key=lambda each: np.inf if each[1] is None else each[1],
            )
            if time is None or time > _SLOW * max(found.open_loop, _FEWEST_SAMPLES * review.design.period):
                taken, own = (settling_text(review, each) for each in (time, found.open_loop))
                facts = f"{taken} after a step of {cause}, where its own response takes {own}"
                slow.setdefault(cv, f"{cv}{_within(review, [sub.name])} ({facts})")
    if slow:
        text = f"Control will be very slow to settle for {listed(list(slow.values()))}."
        advice = "Check also that `noise` is not overstated, and that the CVs are not nearly collinear."
        yield Finding("warning", "slow", f"{text} {_set_quickness(review, 'Raise')} {advice}")


def _left_out(review: Review) -> Iterator[Finding]:
    more = "" if review.effort == FULL else " --full goes further, and takes longer."
    reasons = defaultdict(list)
    for sub in review.submodels:
        zones, margins = sub.zones, sub.margins
        for part, result in (("The zones were not tried", zones), ("No margins were found", margins)):
            if isinstance(result, Skipped):
                reasons[part, f"{result}.{more * isinstance(result, TooLarge)}"].append(sub.name)
        if isinstance(zones, ZoneReach) and zones.unplaced:
            part = f"The zones of {listed(zones.unplaced)} were not tried"
            reasons[part, "`at` does not say where they rest."].append(sub.name)
        if isinstance(margins, Margins) and not margins.complete:
            part = f"The margins are for only {len(margins.cvs)} of the CVs"
            reasons[part, f"the MVs could hold more, but the work is bounded.{more}"].append(sub.name)
        if isinstance(margins, Margins) and margins.sets_left_out:
            part = "Some sets of CVs that may be held together have no margins"
            reasons[part, f"the work is bounded, or the controller is not linear there.{more}"].append(
                sub.name
            )
    if isinstance(review.quickness, Skipped):
        yield Finding("note", "skipped", f"Other values of quickness were not tried: {review.quickness}.")
    for (part, reason), names in reasons.items():
        yield Finding("note", "skipped", f"{part}{_within(review, names)}: {reason}")

    held = {cv for sub in review.submodels if isinstance(sub.margins, Margins) for cv in sub.margins.cvs}
    if slow := [name for name, cv in review.design.config.cv.items() if cv.analyser and name in held]:
        text = (
            f"The margins take {listed(slow)} as read in every sample and on time, which an analyser is not."
        )
        yield Finding("note", "margins", f"{text} Confirm them with `zonempc simulate`.")
