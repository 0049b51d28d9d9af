"""`zonempc.identify`."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.workbench.data import ReadOptions, read_options, read_variables
from controller.workbench.data.usable import parse_slice
from controller.workbench.identification import model_file, model_summary, procedure
from controller.workbench.identification.dataset import choose_signals
from controller.workbench.identification.validation import in_units
from controller.workbench.progress import Progress
from zonempc._library import tables
from zonempc._library.result import Result, frame
from zonempc._library.sources import ConfigSource, resolve, settings_of
from zonempc._model import Model

Names = str | Sequence[str]


class Identification(Result):
    """What `zonempc.identify` has found.

    Attributes
    ----------
    model
        A `zonempc.Model`.
    grades
        By output and then input: "good", "usable", "poor" or "not identified". For a blend, the worst.
    channels
        For each channel of each sub-model: its gain, 95 % interval, dead time, grade, reason and next test.
    fits
        By output, how well the model's free run fits, in per cent: on the held-out data if there are any.
    predictions
        For each file or table, that free run by output, with `time` in seconds.
    warnings, notes
        What speaks against the model; and what was assumed or repaired in the data.
    """

    def __init__(
        self, found: procedure.Identification, warnings: Sequence[str], problems: Sequence[str]
    ) -> None:
        self._found, self._problems, self.notes = found, problems, found.notes
        self.warnings = [*warnings, *(f"the model does not load: {problem}" for problem in problems)]

    @cached_property
    def model(self) -> Model:
        return Model(json.loads(model_summary.model_text(self._found)))

    @property
    def grades(self) -> dict[str, dict[str, str]]:
        grades: dict[str, dict[str, str]] = {}
        for alike in zip(*self._found.grades, strict=True):
            grades.setdefault(alike[0].output, {})[alike[0].input] = str(
                min(each.grade.level for each in alike)
            )
        return grades

    @property
    def channels(self) -> list[dict[str, Any]]:
        submodels = self.to_dict()["submodels"]
        return [
            {"submodel": sub["name"]} | each for sub in submodels for each in sub["channels"] + sub["empty"]
        ]

    @property
    def fits(self) -> dict[str, float]:
        outcome, outputs = self._found.outcome, self._found.training.signals.outputs
        return dict(zip(outputs, (outcome.held_out or outcome.training).fit.tolist(), strict=True))

    @property
    def predictions(self) -> list[dict[str, Array]]:
        found = self._found
        return [
            {"time": found.training.sample_time * np.arange(len(run))}
            | dict(zip(found.training.signals.outputs, in_units(found.baseline, run).T, strict=True))
            for run in found.runs
        ]

    def config(self, *, name: str = "controller", sample_time: float | None = None) -> dict[str, Any]:
        """A configuration to start from, with this model, for `load`, `check` and `simulate`.

        It is what `zonempc init --from-data` writes. Ranges, limits and move sizes are proposed from
        the data, and marked `needs_review`. `sample_time` is in seconds. Raises ValueError, with the test
        to do, if the data cannot give a controller.
        """
        from zonempc._draft import draft_config

        try:
            return draft_config(self._found, name=name, sample_time=sample_time)
        except InputError as error:
            error.args = (tables.as_keywords(str(error)),)
            raise

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return model_summary.as_data(self._found) | {"warnings": self.warnings}

    def to_pandas(self) -> Any:
        """A frame with a row for each of `channels`."""
        return frame(self.channels)

    def to_html(self) -> str:
        """The report: the matrix of step responses, the grades and the free runs."""
        from controller.workbench.identification.report import render

        return render(self._found, self.warnings)

    def __repr__(self) -> str:
        return self._shown(self._found.choice.reason, *model_summary.tables(self._found))


def identify(
    data: Any,
    inputs: Names = (),
    outputs: Names = (),
    *,
    dvs: Names = (),
    config: ConfigSource | None = None,
    holdout: float = 0.0,
    exclude: Names = (),
    positive: Names = (),
    negative: Names = (),
    zero: Names = (),
    integrating: Names = (),
    settling: Names = (),
    open_loop: bool = False,
    points: int | None = None,
    **reading: Any,
) -> Identification:
    """Fit a model to plant data, validate it and grade every channel.

    Parameters
    ----------
    data
        A path to a CSV or xlsx file, a pandas frame or a mapping of arrays; or a list of these. Time comes
        from a column or an index of dates, durations or seconds. A row has the readings at that instant,
        and the inputs that were in force just before it.
    inputs, outputs
        The names of the MVs and DVs, and of the CVs.
    dvs
        Further inputs that are measured disturbances, not MVs.
    config
        A configuration, as a path or a mapping. It gives names, roles, ranges and transforms.
    holdout
        The last fraction of each file, which is kept out of the fit to test it.
    exclude
        Slices to leave out, in time since the start, such as "2h:2.5h".
    positive, negative, zero
        Channels, each written "output:input", whose gain is known to be so.
    integrating, settling
        Outputs that are known to integrate, or known not to.
    open_loop
        No controller moved the inputs, whatever the data suggest.
    points
        Try so many operating points; 1 fits a single linear model.
    **reading
        What the data leave open: `sample_time` and `max_gap` (seconds, or such as "1min"), `time_column`,
        `time_unit`, `date_order`, `timezone`, `decimal`, `encoding`, `sheet`, `series` and `good_quality`.

    Raises ValueError, with the cause, for data that cannot be read.
    """
    arguments, allowed = dict(locals()), ReadOptions.__dataclass_fields__.keys() - {"held"}
    if unknown := reading.keys() - allowed:
        raise TypeError(f"identify() got an unexpected keyword argument {min(unknown)!r}")
    if not 0 <= holdout < 1 or not (points is None or 1 <= points <= 32):
        raise InputError("holdout must be at least 0 and below 1, and points from 1 to 32")
    try:
        result = run_identification(arguments | reading, Progress())
    except InputError as error:
        error.args = (tables.as_keywords(str(error)),)
        raise
    result.warnings = list(map(tables.as_keywords, result.warnings))
    return result


def run_identification(arguments: dict[str, Any], progress: Progress) -> Identification:
    """`arguments` are those of `identify`; lists of names may be left out."""

    def names(key: str) -> list[str]:
        return [value] if isinstance(value := arguments.get(key, ()), str) else list(map(str, value))

    source, sources, warnings = arguments["config"], tables.sources_of(arguments["data"]), []
    config, stated = (
        (resolve(source, need_model=False).config, settings_of(source)) if source else (None, None)
    )
    signals = choose_signals(
        [*names("inputs"), *(name for name in names("dvs") if name not in names("inputs"))],
        names("outputs"),
        config,
        gains={1: names("positive"), -1: names("negative"), 0: names("zero")},
        integrating=names("integrating"),
        settling=names("settling"),
    )
    blend = model_file.required_blend(*stated) if stated else None
    signals = replace(signals, dvs=tuple(names("dvs")), open_loop=arguments["open_loop"], blend=blend)
    options = read_options(arguments, held=signals.inputs)
    known = {*signals.names, *([*config.sensors, *config.mv] if config else ())}
    bare = (not tables.is_path(each) and tables.columns_of(each).keys() <= known for each in sources)
    if all(bare):
        between = options.sample_time or (config.sample_time if config else None)
        options = replace(options, time_column="none", sample_time=between)
        if not options.sample_time:
            options = replace(options, sample_time=1.0)
            warnings.append("the data have no time, so rows are taken to be 1 s apart; give --sample-time")

    progress.expect(1)
    progress.begin("Reading")
    with tables.as_files(sources) as paths:
        excluded = [parse_slice(text, paths) for text in names("exclude")]
        records = read_variables(paths, signals.names, options, config)
    choices = {key: arguments[key] for key in ("holdout", "points")}
    found = procedure.identify(records, signals, excluded=excluded, progress=progress, **choices)
    problems = model_file.load_problems(model_summary.model_text(found), found.training, stated)
    return Identification(found, [*warnings, *found.warnings], problems)
