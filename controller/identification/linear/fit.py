"""Fit one output: alternate between the channels, the bad samples and the noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from controller.arrays import Array
from controller.identification.linear.criterion import Channels, Criterion, tangents
from controller.identification.linear.data import FEWEST_SAMPLES, Data, Segment, varies
from controller.identification.linear.intervals import half_widths
from controller.identification.linear.noise import estimate_noise
from controller.identification.linear.result import ChannelFit, OutputFit
from controller.identification.linear.screening import find_saturation, find_spikes
from controller.identification.linear.shapes import Form, Shape
from controller.identification.linear.solver import Trial, held_back_losses, refine
from controller.identification.linear.structure import Search, Stage, simplest_starts

_MOST_ROUNDS = 7
_LONG_BLOCKS = 8
_BRIEF = 100  # a response this many times shorter than the record takes up no noise to speak of


def fit_output(
    segments: Sequence[Segment],
    *,
    signs: Sequence[int | None],
    integrating: bool | None = None,
    progress: Callable[[float], None] | None = None,
) -> OutputFit:
    """Find a stable or integrating channel with dead time from each input that has a significant effect.

    `signs` holds for each input the known sign of its gain, 0 if it is known to have no effect, or None.
    `integrating` says that every channel integrates or that none does; None leaves it to the data.
    `progress` is called with the fraction done. Data that allow no fit give empty channels and a warning.
    """
    report = progress or (lambda _: None)
    data = Data(segments)
    if obstacle := _obstacle(data):
        report(1.0)
        nothing = data.split(np.zeros_like(data.known))
        return OutputFit([None] * len(signs), [obstacle], nothing, nothing, (None, None), 0.0)

    search = Search(
        [index for index, sign in enumerate(signs) if sign != 0 and data.moved[index]], signs, integrating
    )
    spikes = find_spikes(data, data.output, data.known)
    flat: dict[int, Array] = {}
    criterion = Criterion(data, data.known & ~spikes)
    channels: Channels = {}
    stage, good = Stage.ROUGH, criterion.used
    for index in range(_MOST_ROUNDS):
        before, was_good = channels, good
        trial = search.sweep(criterion, channels, stage) if index else _first_trial(search, criterion)
        channels = trial.channels
        residual = _residual(criterion, channels)
        spikes = find_spikes(data, residual, data.known & ~_union(np.zeros_like(spikes), flat))
        flat = find_saturation(data, residual, data.known & ~spikes)
        good = data.known & ~_union(spikes, flat)
        report((index + 1) / (_MOST_ROUNDS + 1))
        if stage is Stage.STRICT and _forms(before) == _forms(channels) and (good == was_good).all():
            break
        # While the error still falls fast, the channels visited first were judged against the others' faults.
        again = (
            stage is Stage.GENEROUS
            and index < 3
            and trial.loss < 0.7 * Trial(criterion, _shapes(before)).loss
        )
        stage = Stage.GENEROUS if stage is Stage.ROUGH or again else Stage.STRICT
        criterion = _revised(criterion, channels, good, simplify=stage is Stage.STRICT)
    spikes &= data.age >= _lead_in(criterion, channels)

    shapes = trial.shapes
    while True:
        filtered = refine(Trial(criterion, shapes))
        final = _plain_if_better(filtered)
        if not (wrong := [source for source in shapes if search.has_wrong_sign(source, final.channels)]):
            break
        search.contradicted[wrong[0]] = True
        shapes = {source: shape for source, shape in shapes.items() if source != wrong[0]}

    fits: list[ChannelFit | None] = [None] * len(signs)
    for (source, channel), width in zip(final.channels.items(), half_widths(final, filtered), strict=True):
        gain, scale = channel.coefficients[0], data.input_scales[source]
        interval = float((gain - width) / scale), float((gain + width) / scale)
        fits[source] = ChannelFit(channel.shape, channel.coefficients / scale, interval)
    low, high = (float(data.output[flat[side]][0]) if side in flat else None for side in (-1, 1))
    saturated = _union(np.zeros_like(spikes), flat)
    noise = float(np.std(_residual(criterion, final.channels, transients=True)[criterion.used]))
    report(1.0)
    warnings = _warnings(final, search)
    return OutputFit(
        fits, warnings, data.split(spikes & ~saturated), data.split(saturated), (low, high), noise
    )


def _obstacle(data: Data) -> str | None:
    if (count := data.known.sum()) < FEWEST_SAMPLES:
        return f"only {count} good samples; a fit needs at least {FEWEST_SAMPLES}"
    if not any(varies(data.output[part][data.known[part]]) for part in data.parts):
        return "the output never moved"
    return None


def _shapes(channels: Channels) -> dict[int, Shape]:
    return {source: channel.shape for source, channel in channels.items()}


def _forms(channels: Channels) -> dict[int, Form]:
    return {source: channel.shape.form for source, channel in channels.items()}


def _union(mask: Array, flat: dict[int, Array]) -> Array:
    return np.asarray(np.any([mask, *flat.values()], axis=0))


def _responses(data: Data, channels: Channels) -> Array:
    rows = [data.responses(source, own.shape, own.coefficients) for source, own in channels.items()]
    return np.vstack([np.empty((0, len(data.output))), *rows])


def _residual(criterion: Criterion, channels: Channels, *, transients: bool = False) -> Array:
    """The simulation error at every sample. Transients are a choice, as they extrapolate badly."""
    data = criterion.data
    residual = data.output - _responses(data, channels).sum(axis=0)
    rows = [np.ones(data.longest)]
    if criterion.drifting or any(own.shape.form.integrates for own in channels.values()):
        rows.append(np.linspace(0, 1, data.longest))
    if transients and criterion.unsettled:
        rows += [row for own in channels.values() for row in own.shape.transients(data.longest)]
    for errors, used in zip(data.split(residual), data.split(criterion.used), strict=True):
        if used.any():
            basis = np.array([row[: len(used)] for row in rows]).T
            errors -= basis @ np.linalg.lstsq(basis[used], errors[used], rcond=1e-8)[0]
    return residual


def _with_noise(criterion: Criterion, channels: Channels) -> Criterion:
    residual = _residual(criterion, channels, transients=True)[criterion.samples]
    plain = replace(criterion, noise=None)
    if residual @ residual <= plain.floor:
        return plain
    slow = {
        source: own
        for source, own in channels.items()
        if own.shape.form.integrates or (1 + own.shape.slowest) * _BRIEF > len(residual)
    }
    starts = plain.starts((own.shape for own in slow.values()), offset=True)[1:]
    fitted = np.vstack([starts, *(tangents(plain, *item) for item in slow.items())])
    return replace(criterion, noise=estimate_noise(residual, fitted, criterion.spacing, criterion.noise))


def _first_trial(search: Search, plain: Criterion) -> Trial:
    """The more likely of two rough fits: a filtered one sees fast responses in drift, a plain one slow ones."""

    def judged(criterion: Criterion) -> tuple[float, Trial]:
        trial = search.sweep(criterion, {}, Stage.ROUGH)
        own = refine(Trial(_with_noise(plain, trial.channels), trial.shapes), steps=3)
        return len(own.residual) * np.log(own.loss) + own.criterion.whiten.log_determinant, own

    deviance, trial = judged(plain)
    if trial.criterion.noise is None or Trial(plain, trial.shapes).loss < Trial(plain, {}).loss / 50:
        return trial
    other_deviance, other = judged(_with_noise(plain, {}))
    return other if other_deviance < deviance else trial


def _lead_in(criterion: Criterion, channels: Channels) -> Array:
    """For each sample, how long its segment answers to moves from before the record: the longest delay."""
    data = criterion.data
    delay = max((own.shape.delay for own in channels.values()), default=0.0) * criterion.unsettled
    return np.asarray(np.minimum(int(delay), np.diff(data.edges) // 3)[data.segment])


def _revised(criterion: Criterion, channels: Channels, good: Array, *, simplify: bool) -> Criterion:
    """The noise and the starts, as the latest channels show them."""
    rich = replace(criterion, used=good, unsettled=True, drifting=True)
    later = good & (criterion.data.age >= _lead_in(rich, channels))
    rich = _with_noise(replace(rich, used=later if later.sum() >= good.sum() / 2 else good), channels)
    return simplest_starts(rich, channels, good) if simplify else rich


def _plain_if_better(filtered: Trial) -> Trial:
    """Drop the noise filter if, without it, held-back blocks are simulated clearly better.

    The filter rightly ignores drift. But when the error comes from a plant that is not linear, it trades
    the slow response, which a controller needs most, for the fast one.
    """
    criterion = filtered.criterion
    if criterion.noise is None or not filtered.shapes:
        return filtered
    start = Trial(replace(criterion, noise=None), filtered.shapes)
    coefficients = np.concatenate([own.coefficients for own in filtered.channels.values()])
    errors = start.project.target[0] - coefficients @ start.responses
    blocks = np.arange(len(errors)) * _LONG_BLOCKS // len(errors)
    plain = refine(start)
    gains = np.bincount(blocks, errors**2) - held_back_losses(plain, blocks)
    return plain if gains.mean() > gains.std(ddof=1) / np.sqrt(_LONG_BLOCKS) else filtered


def _warnings(final: Trial, search: Search) -> list[str]:
    warnings = [
        f"the data contradict the sign given for input {source + 1}; its channel is left empty"
        for source, contradicted in search.contradicted.items()
        if contradicted
    ]
    limits = final.criterion.data.limits
    for source, shape in final.shapes.items():
        if shape.slowest > limits.lag / 3:
            warnings.append(
                f"the response to input {source + 1} does not settle within the record; test for longer"
            )
        if shape.form.integrates and search.could_be_stable[source]:
            warnings.append(f"input {source + 1} is taken to integrate, but a slow lag fits about as well")
        if shape.delay >= limits.delay:
            warnings.append(f"the dead time from input {source + 1} is the longest that can be fitted")
    if not final.shapes:
        warnings.append("no input has a significant effect")
    elif final.criterion.drifting and not any(shape.form.integrates for shape in final.shapes.values()):
        warnings.append("the output drifts; the drift is not part of the model")
    return warnings
