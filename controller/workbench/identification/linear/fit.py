"""Fit one output: alternate between the channels, the bad samples and the noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.core.arrays import Array
from controller.settings.limits import LONGEST_HORIZON
from controller.workbench.identification.linear.data import FEWEST_SAMPLES, Data, Segment
from controller.workbench.identification.linear.disturbances import (
    lead_in,
    revised,
    simulation_error,
    with_noise,
)
from controller.workbench.identification.linear.estimates import (
    half_widths,
    is_negligible,
    is_phantom,
    transfers,
)
from controller.workbench.identification.linear.excitation import echoes
from controller.workbench.identification.linear.fir import Band, Fir
from controller.workbench.identification.linear.high_order import high_order_channels
from controller.workbench.identification.linear.least_squares import LeastSquares
from controller.workbench.identification.linear.rivals import settle_rivals
from controller.workbench.identification.linear.screening import Screening, first_look, screen
from controller.workbench.identification.linear.shapes import Form
from controller.workbench.identification.linear.solver import ShapeFit, refine
from controller.workbench.identification.linear.structure import Search, Strictness
from controller.workbench.identification.linear.validation import plain_if_better
from controller.workbench.identification.model import Transfer
from controller.workbench.reduction import reduce_steps

_MOST_ROUNDS = 6
_FAINT = 0.2  # a gain, against the width of its interval


@dataclass(frozen=True)
class OutputFit:
    channels: list[Transfer | None]  # for each input
    bands: list[Band | None]  # the estimate that assumes no form; None for an input that was not fitted
    warnings: list[str]
    spikes: list[Array]  # a mask for each segment
    saturated: list[Array]  # likewise
    saturation: tuple[float | None, float | None] = None, None  # the lower and upper limit, where one was met
    noise: float = 0.0  # the standard deviation of the simple channels' simulation error
    alike: list[tuple[int, int]] = field(default_factory=list)  # inputs that could change places
    could_settle: list[int] = field(default_factory=list)  # inputs taken to integrate, with no proof
    high_order: bool = False


def fit_output(
    segments: Sequence[Segment],
    *,
    signs: Sequence[int | None],
    integrating: bool | None = None,
    closed_loop: bool = False,
) -> OutputFit:
    """Find a stable or integrating channel with dead time from each input that has a significant effect.

    `signs` holds for each input the known sign of its gain, 0 if it is known to have no effect, or None.
    `integrating` says that every channel integrates or that none does; None leaves it to the data.
    `closed_loop` says that inputs answered the noise, so that only one-step predictions can be judged.
    Data that allow no fit give empty channels and a warning.
    """
    data = Data(segments)
    if len(signs) != len(data.inputs):
        raise ValueError(f"{len(signs)} signs for {len(data.inputs)} inputs")
    sources = [index for index, sign in enumerate(signs) if sign != 0 and data.moved[index]]
    if obstacle := _obstacle(data):
        nothing = data.split(np.zeros_like(data.known))
        return OutputFit([None] * len(signs), [None] * len(signs), [obstacle], nothing, nothing)

    search, repeats = Search(sources, signs, integrating), echoes(data, sources)
    trial, screening = _find_structure(data, search, repeats, closed_loop)
    trial, alike = settle_rivals(trial, repeats)
    trial, final, widths = _pruned(trial, search, closed_loop)
    channels, bands, warnings, richer = transfers(final, widths), {}, _warnings(final, search), None
    if sources:
        filtered = transfers(trial, widths)  # the rival of high orders, as it has followed no drift
        fir = Fir(trial.criterion, sources, filtered, closed_loop)
        richer = None if integrating else high_order_channels(fir, filtered, closed_loop)
        if richer and any((signs[source] or 0) * own.gain < 0 for source, own in richer.items()):
            richer = None
        if richer:
            channels, fir, warnings = (
                richer,
                Fir(fir.criterion, sources, richer, closed_loop, own_noise=True),
                [],
            )
        bands = fir.bands()
        vetted = {source: _vetted(channel, bands[source]) for source, channel in channels.items()}
        channels = {source: channel for source, channel in vetted.items() if channel}

    criterion = final.criterion
    spikes = screening.spikes & (data.age >= lead_in(criterion, final.channels))
    scales = list(enumerate(data.input_scales))
    return OutputFit(
        [_unscaled(channels[i], bands[i], scale) if i in channels else None for i, scale in scales],
        [bands[i].scaled(1 / scale) if i in bands else None for i, scale in scales],
        warnings,
        data.split(spikes),
        data.split(screening.saturated),
        screening.levels,
        float(simulation_error(criterion, final.channels, transients=True)[criterion.used].std()),
        alike,
        [source for source, own in channels.items() if own.integrates and search.could_be_stable[source]],
        bool(richer),
    )


def _vetted(channel: Transfer, band: Band) -> Transfer | None:
    """A form whose gain has no known sign must not go beyond what the data show."""
    (low, high), (least, most) = channel.interval, band.gain
    if not low <= 0 <= high:
        return channel
    if abs(channel.gain) < _FAINT * (high - low) and not band.shows_an_effect:
        return None
    if least <= channel.gain <= most or channel.integrates:
        return channel
    samples = np.arange(min(band.samples[-1], LONGEST_HORIZON))
    steps, spread = (np.interp(samples, band.samples, each) for each in (band.steps, band.spread))
    found = reduce_steps(steps, 0.1 * len(samples), lambda rows: rows / (spread + 0.01 * spread.max()))
    return Transfer(found.num, found.den, found.delay, band.gain) if band.shows_an_effect else None


def _unscaled(channel: Transfer, band: Band, scale: float) -> Transfer:
    """The interval also holds that of the estimate which assumes no form."""
    edges = np.array([*channel.interval, *band.gain]) / scale
    return replace(channel, num=channel.num / scale, interval=(float(edges.min()), float(edges.max())))


def _pruned(
    trial: ShapeFit, search: Search, closed_loop: bool
) -> tuple[ShapeFit, ShapeFit, dict[int, float]]:
    """The filtered fit, the one to report, and the half-widths of its gains' intervals."""
    while True:
        final = trial if closed_loop else plain_if_better(trial)
        widths = half_widths(final, trial)
        unchecked = (source for source in trial.shapes if search.latest[source] == np.inf)
        if phantoms := [source for source in unchecked if is_phantom(final, source, widths[source])]:
            for source in phantoms:
                search.look_earlier(source, trial.shapes[source].delay / 4)
            rest = {source: own for source, own in trial.channels.items() if source not in phantoms}
            trial = search.sweep(trial.criterion, rest, Strictness.LENIENT)
            trial = search.sweep(trial.criterion, trial.channels, Strictness.STRICT)
            continue
        wrong = [source for source in trial.shapes if search.has_wrong_sign(source, final.channels)]
        stray = [
            source
            for source in trial.shapes
            if is_negligible(final, source, widths[source])
            or (
                is_phantom(final, source, widths[source] / 2)
                and search.latest[source] < trial.shapes[source].delay
            )
        ]
        if not (unwanted := stray + wrong):
            return trial, final, widths
        search.contradicted[unwanted[0]] = not stray
        shapes = {source: shape for source, shape in trial.shapes.items() if source != unwanted[0]}
        trial = refine(ShapeFit(trial.criterion, shapes))


def _find_structure(
    data: Data, search: Search, repeats: Mapping[tuple[int, int], int], closed_loop: bool
) -> tuple[ShapeFit, Screening]:
    screening = first_look(data)
    # Until each input has had its turn, none may reach as far as the repeat of its pattern by another.
    for (source, _), shift in repeats.items():
        search.latest[source] = min(search.latest[source], shift / 2)
    trial, stage = _first_trial(search, LeastSquares(data, screening.good)), Strictness.LENIENT
    search.latest = dict.fromkeys(search.sources, np.inf)
    for index in range(1, _MOST_ROUNDS + 1):
        screening = screen(data, simulation_error(trial.criterion, trial.channels), screening)
        criterion = revised(
            trial.criterion, trial.channels, screening.good, simplify=stage is Strictness.STRICT
        )
        before = ShapeFit(criterion, trial.shapes)
        trial = search.sweep(criterion, before.channels, stage)
        # While the error still falls fast, the channels visited first were fitted amid the others' errors.
        falling = trial.loss < 0.7 * before.loss
        if stage is Strictness.STRICT and not falling and _forms(before) == _forms(trial):
            break
        if not falling or index >= _MOST_ROUNDS / 2:
            stage = Strictness.STRICT
    # Under feedback an error in the noise model biases the channels, so the two must agree.
    for _ in range(_MOST_ROUNDS * closed_loop):
        last, trial = trial, refine(ShapeFit(with_noise(trial.criterion, trial.channels), trial.shapes))
        if last.criterion.deviance(last.loss) - trial.criterion.deviance(trial.loss) < 1:
            break
    return trial, screening


def _obstacle(data: Data) -> str | None:
    if (count := data.known.sum()) < FEWEST_SAMPLES:
        return f"only {count} good samples; a fit needs at least {FEWEST_SAMPLES}"
    if not data.output_varies(data.known):
        return "the output never moved"
    return None


def _forms(trial: ShapeFit) -> dict[int, Form]:
    return {source: shape.form for source, shape in trial.shapes.items()}


def _first_trial(search: Search, raw: LeastSquares) -> ShapeFit:
    """The likelier of two rough fits: a filtered one sees fast responses in drift, a raw one slow ones."""

    def evaluated(criterion: LeastSquares) -> tuple[float, ShapeFit]:
        trial = search.sweep(criterion, {}, Strictness.ROUGH)
        own = refine(ShapeFit(with_noise(raw, trial.channels), trial.shapes), steps=3)
        return own.criterion.deviance(own.loss), own

    deviance, trial = evaluated(raw)
    if trial.criterion.noise is None or ShapeFit(raw, trial.shapes).loss < ShapeFit(raw, {}).loss / 50:
        return trial
    other_deviance, other = evaluated(with_noise(raw, {}))
    return other if other_deviance < deviance else trial


def _warnings(final: ShapeFit, search: Search) -> list[str]:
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
    if search.sources and not final.shapes:
        warnings.append("no input has a significant effect")
    elif final.criterion.drifting and not any(shape.form.integrates for shape in final.shapes.values()):
        warnings.append("the output drifts; the drift is not part of the model")
    return warnings
