"""The variables of an identification, and their records: scaled, and split into training and held-out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.core.arrays import Array
from controller.core.model.scaling import Scale, scales
from controller.settings.errors import InputError
from controller.settings.messages import suggest
from controller.settings.schema import Config, Variable
from controller.workbench.data import usable
from controller.workbench.data.record import Record
from controller.workbench.identification.feedback import Feedback, find_feedback
from controller.workbench.identification.input_spikes import input_spikes

_BLUR = 0.1


@dataclass(frozen=True)
class Signals:
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    config: Config | None = None  # gives ranges, transforms, roles and the time unit
    signs: Mapping[tuple[str, str], int] = field(default_factory=dict)  # by output and input; 0 is empty
    integrating: Mapping[str, bool] = field(default_factory=dict)  # the data decide for the others
    blend: str | None = None  # the only SMLP method that may be used
    open_loop: bool = False  # no controller moved the inputs, whatever the data suggest
    dvs: tuple[str, ...] = ()  # the inputs that are DVs, where no configuration says so

    @property
    def names(self) -> tuple[str, ...]:
        return self.inputs + self.outputs

    @property
    def time_unit(self) -> str:
        return self.config.model.time_unit if self.config else "s"

    def is_dv(self, name: str) -> bool:
        return name in self.dvs or (self.config is not None and name in self.config.dv)

    def signs_of(self, output: str) -> list[int | None]:
        return [self.signs.get((output, name)) for name in self.inputs]


def choose_signals(
    inputs: Sequence[str],
    outputs: Sequence[str],
    config: Config | None = None,
    *,
    gains: Mapping[int, Sequence[str]] | None = None,
    integrating: Sequence[str] = (),
    settling: Sequence[str] = (),
) -> Signals:
    """`gains` lists the channels, as OUTPUT:INPUT, that are known to have each sign."""
    if config:
        inputs = _among(inputs, [*config.mv, *config.dv], "an MV or DV") or [*config.mv, *config.dv]
        outputs = _among(outputs, list(config.cv), "a CV") or list(config.cv)
    if not inputs or not outputs:
        raise InputError("name the variables with --inputs and --outputs, or give --config")
    names = [*inputs, *outputs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]!r} is named more than once among the inputs and outputs")
    if "time" in names:
        raise InputError("'time' is reserved for the time column; it cannot be an input or an output")
    signs: dict[tuple[str, str], int] = {}
    for sign, channels in (gains or {}).items():
        for text in channels:
            if signs.setdefault(_channel(text, inputs, outputs), sign) != sign:
                raise InputError(f"the channel {text} is given more than one sign")
    kinds = dict.fromkeys(_among(integrating, outputs, "an output"), True)
    for name in _among(settling, outputs, "an output"):
        if kinds.setdefault(name, False):
            raise InputError(f"{name!r} cannot be both integrating and settling")
    return Signals(tuple(inputs), tuple(outputs), config, signs, kinds)


def _among(names: Sequence[str], known: Sequence[str], kind: str) -> list[str]:
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is not {kind}{suggest(name, known)}")
    return list(names)


def _channel(text: str, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[str, str]:
    """Tag names may hold colons themselves, so try each."""
    for place in (index for index, character in enumerate(text) if character == ":"):
        output, source = text[:place].strip(), text[place + 1 :].strip()
        if output in outputs and source in inputs:
            return output, source
    raise InputError(f"{text!r} is not a channel; write OUTPUT:INPUT, as in {outputs[0]}:{inputs[0]}")


@dataclass(frozen=True)
class Stretch:
    """Training samples without a break. Its offset and initial state are unknown."""

    file: int
    start: int
    inputs: Array  # (sample, input): row k acts on row k of the outputs
    outputs: Array  # (sample, output), with NaN for gaps


@dataclass(frozen=True)
class ScaledFile:
    """One file. Samples from `split` on are held out."""

    record: Record
    inputs: Array
    outputs: Array
    usable: Array  # neither excluded, nor under an unknown input
    split: int


@dataclass(frozen=True)
class Training:
    """All that fitting and selection may see."""

    signals: Signals
    files: list[str]
    sample_time: float  # seconds
    scales: dict[str, Scale]
    stretches: list[Stretch]
    feedback: list[Feedback | None]  # for each input
    compressed: frozenset[str]
    notes: list[str]

    def blur(self, output: str, source: str) -> float:
        """The error in a gain that compression may cause. A historian stores the extremes of the noise."""
        return _BLUR * (output in self.compressed) + 2 * _BLUR * (source in self.compressed)


def joined(stretches: Sequence[Stretch]) -> tuple[Array, Array]:
    return np.vstack([each.inputs for each in stretches]), np.vstack([each.outputs for each in stretches])


def centre_of(stretches: Sequence[Stretch]) -> tuple[Array, Array]:
    """The means of the inputs and of the outputs; NaN for one that was never read."""
    inputs, outputs = joined(stretches)
    with np.errstate(invalid="ignore"):
        return inputs.mean(axis=0), np.nansum(outputs, axis=0) / np.isfinite(outputs).sum(axis=0)


def prepare(
    records: Sequence[Record], signals: Signals, holdout: float = 0.0, excluded: Sequence[usable.Slice] = ()
) -> tuple[Training, list[ScaledFile]]:
    """The records must share one sample time."""
    splits = [usable.split_of(record, holdout) for record in records]
    kept = [usable.kept_of(record, file, excluded) for file, record in enumerate(records)]
    seen = {
        name: np.concatenate(
            [
                each.columns[name][:end][keep[:end]]
                for each, end, keep in zip(records, splits, kept, strict=True)
            ]
        )
        for name in signals.names
    }
    for name, values in seen.items():
        if not np.isfinite(values).any():
            raise InputError(f"{name} has no readings in the data that are left for fitting")
    scale = scales(signals.config) if signals.config else {name: _spanning(seen[name]) for name in seen}
    notes: list[str] = []
    trials = [_trial(*each, signals, scale, notes) for each in zip(records, splits, kept, strict=True)]
    stretches = [
        Stretch(file, start, trial.inputs[start:end].copy(), trial.outputs[start:end].copy())
        for file, trial in enumerate(trials)
        for start, end in usable.true_runs(trial.usable[: trial.split])
        if end - start >= usable.SHORTEST and np.isfinite(trial.outputs[start:end]).any()
    ]
    for file, record in enumerate(records):
        if not any(stretch.file == file for stretch in stretches):
            raise InputError(
                f"{record.name}: too little is left for fitting; "
                f"it takes {usable.SHORTEST} samples in a row that are neither held out, excluded nor missing"
            )
    names = [record.name for record in records]
    compressed = frozenset(name for record in records for name in record.stored)
    suspects = [not signals.open_loop and not signals.is_dv(name) for name in signals.inputs]
    feedback = find_feedback([(each.inputs, each.outputs) for each in stretches], suspects)
    return Training(
        signals, names, records[0].sample_time, scale, stretches, feedback, compressed, notes
    ), trials


def _spanning(values: Array) -> Scale:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return Scale(Variable(range=(low, high if high > low else low + max(abs(low), 1.0))))


def _trial(
    record: Record, split: int, kept: Array, signals: Signals, scale: dict[str, Scale], notes: list[str]
) -> ScaledFile:
    known, inputs = kept.copy(), []
    for name in signals.inputs:
        read = _scaled(record.columns[name], scale[name])
        if not np.isfinite(read[:split]).any():
            raise InputError(f"{record.name}: the input {name} has no usable readings")
        if (spikes := input_spikes(read, split)).any():
            notes.append(f"{record.name}: {name}: spikes left out: {spikes.sum()}")
            read[spikes] = np.nan
        known &= ~usable.unknown_input(read, split)
        values = usable.held(read)
        inputs.append(usable.a_sample_later(values) if signals.is_dv(name) else values)
    # What a historian has drawn between its stored points is no reading.
    outputs = [
        np.where(record.stored.get(name, True), _scaled(record.columns[name], scale[name]), np.nan)
        for name in signals.outputs
    ]
    return ScaledFile(record, np.column_stack(inputs), np.column_stack(outputs), known, split)


def _scaled(values: Array, scale: Scale) -> Array:
    """What a logarithm cannot take becomes a gap."""
    distinct, places = np.unique(values, return_inverse=True)
    scaled = np.array([scale.of(value) for value in distinct.tolist()])[places]
    return np.where(np.isfinite(scaled), scaled, np.nan)
