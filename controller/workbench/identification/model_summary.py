"""An identification in figures: as JSON, as CSV, and as the tables of the terminal and the report."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from controller.settings.spreadsheet import to_cell
from controller.workbench.identification.model import METHODS, Transfer
from controller.workbench.identification.model_file import (
    as_text,
    channel_in_units,
    model_file,
    period,
    point_in_units,
)
from controller.workbench.identification.procedure import Identification
from controller.workbench.identification.trust import ChannelGrade
from controller.workbench.identification.validation import RunErrors, in_units
from controller.workbench.pages.text import Table, finite, natural_unit

NO_PWA = "PWA does not apply: it needs one state basis for all sub-models, and identified ones share none."


def as_data(result: Identification) -> dict[str, Any]:
    training, model = result.training, result.model
    blended = len(model.submodels) > 1

    def scores(score: RunErrors | None) -> dict[str, Any] | None:
        if score is None:
            return None
        return {
            name: {"rms": finite(rms), "fit": finite(fit)}
            for name, rms, fit in zip(training.signals.outputs, score.rms, score.fit, strict=True)
        }

    return {
        "chosen": result.choice.winner.name,
        "reason": result.choice.reason,
        "method": METHODS[model.method] if blended else None,
        "order": model.coefficients.shape[-1] - 1 if blended else None,
        "sample_time": training.sample_time,
        "time_unit": training.signals.time_unit,
        "submodels": [
            {
                "name": sub.name,
                "at": point_in_units(sub, training),
                "channels": [
                    {
                        "output": output,
                        "input": source,
                        "gain": channel.gain,
                        "interval": [finite(edge) for edge in channel.interval],
                        "delay": channel.delay,
                        "integrates": channel.integrates,
                        "borrowed": channel.borrowed,
                        **_in_words(graded),
                    }
                    for output, source, channel, graded in _channels(result, index)
                ],
                "empty": [
                    {"output": each.output, "input": each.input, **_in_words(each)}
                    for each in result.grades[index]
                    if each.gain is None
                ],
            }
            for index, sub in enumerate(model.submodels)
        ],
        "training": scores(result.outcome.training),
        "held_out": scores(result.outcome.held_out),
        "candidates": [
            {
                "name": each.candidate.name,
                "validation": finite(each.candidate.validation),
                "training": scores(each.training),
                "held_out": scores(each.held_out),
            }
            for each in result.outcomes
        ],
        "notes": result.notes,
    }


def _in_words(graded: ChannelGrade) -> dict[str, Any]:
    return {
        "grade": str(graded.grade.level),
        "reason": graded.grade.reason,
        "next_test": graded.grade.next_test,
    }


def model_text(result: Identification) -> str:
    tables = []
    for grades in result.grades:
        table: dict[str, dict[str, Any]] = {}
        for each in grades:
            interval = (
                each.interval
                and np.isfinite(each.interval).all()
                and [float(f"{x:.4g}") for x in each.interval]
            )
            entry = _in_words(each) | {"interval": interval}
            table.setdefault(each.output, {})[each.input] = {
                key: value for key, value in entry.items() if value
            }
        tables.append(table)
    return as_text(model_file(result.model, result.training, tables))


def predictions_csv(result: Identification) -> str:
    """The free run, a row for each row of the files. `time` is in seconds from its file's start."""
    text, outputs = io.StringIO(), result.training.signals.outputs
    writer = csv.writer(text)
    writer.writerow(["time", *map(to_cell, outputs)])
    for trial, run in zip(result.trials, result.runs, strict=True):
        record = trial.record
        table = np.column_stack([record.row_times, in_units(result.baseline, run)[record.samples_of_rows]])
        for sample, row in zip(record.samples_of_rows, table, strict=True):
            writer.writerow([f"{value:.10g}" if sample >= 0 else "" for value in row])
    return text.getvalue()


def _channels(result: Identification, index: int) -> Iterator[tuple[str, str, Transfer, ChannelGrade]]:
    channels = (channel for row in result.model.submodels[index].rows for channel in row)
    for channel, each in zip(channels, result.grades[index], strict=True):
        if channel:
            yield (
                each.output,
                each.input,
                channel_in_units(channel, each.output, each.input, result.training),
                each,
            )


def time_unit(result: Identification) -> tuple[str, float]:
    """For people: the configuration's, or else one in which the responses take a few. And its samples."""
    training = result.training
    if training.signals.config:
        return training.signals.time_unit, 1 / period(training)
    scales = [each.time_scale for row in result.baseline.submodel.rows for each in row if each]
    unit, seconds = natural_unit(float(np.median(scales or [10])) * training.sample_time)
    return unit, seconds / training.sample_time


def tables(result: Identification) -> list[Table]:
    """For the terminal."""
    gains = [gains_table(result, index) for index in range(len(result.model.submodels))]
    candidates = candidates_table(result) if len(result.outcomes) > 1 else None
    return [each for each in (*gains, next_tests_table(result), candidates, errors_table(result)) if each]


def gains_table(result: Identification, index: int) -> Table:
    """Of one sub-model."""
    sub, (unit, samples) = result.model.submodels[index], time_unit(result)
    length = samples * period(result.training)  # of that unit, in the model's
    rows = [
        ["Output", "Input", "Grade", f"Dynamics ({unit})", "Gain", "95 % interval", f"Dead time ({unit})"]
    ]
    for output, source, channel, graded in _channels(result, index):
        per = length if channel.integrates else 1
        gain = f"{channel.gain * per:.4g}" + (f" /{unit}" if channel.integrates else "")
        interval = "{:.4g} to {:.4g}".format(*(edge * per for edge in channel.interval))
        num, den = (part / length ** np.arange(len(part))[::-1] for part in (channel.num, channel.den))
        dynamics = _dynamics(replace(channel, num=num, den=den))
        rows.append(
            [
                output,
                source,
                str(graded.grade.level),
                dynamics,
                gain,
                interval,
                f"{channel.delay / length:.3g}",
            ]
        )
    point = ", ".join(f"{name} = {value:.5g}" for name, value in point_in_units(sub, result.training).items())
    return Table(f"Gains: {sub.name}", f"At {point}.", rows, text_columns=4)


def next_tests_table(result: Identification) -> Table | None:
    """For each channel that needs more, by its worst grade in any sub-model."""
    rows = [["Output", "Input", "Grade", "Why", "Next test"]]
    for alike in zip(*result.grades, strict=True):
        worst = min(alike, key=lambda each: each.grade.level)
        if (grade := worst.grade).next_test:
            rows.append([worst.output, worst.input, str(grade.level), grade.reason, grade.next_test])
    return Table("Channels that need another test", "", rows, text_columns=5) if rows[1:] else None


def _dynamics(channel: Transfer) -> str:
    parts = ["integrator"] * channel.integrates
    if len(channel.poles) > 2:
        return f"{len(channel.poles)} poles, the slowest {(-1 / channel.poles.real).max():.3g}"
    for pole in sorted(channel.poles, key=abs):
        if pole.imag > 0:
            parts.append(f"lag {1 / abs(pole):.3g} with damping {-pole.real / abs(pole):.2f}")
        elif pole.imag == 0:
            parts.append(f"lag {-1 / pole.real:.3g}")
    if len(channel.num) > 1 and channel.num[-1]:
        parts.append(f"lead {channel.num[-2] / channel.num[-1]:.3g}")
    return ", ".join(parts or ["none"]) + ("; borrowed from all data" if channel.borrowed else "")


def errors_table(result: Identification) -> Table:
    outcome = result.outcome
    scores = [score for score in (outcome.training, outcome.held_out) if score]
    rows = [["Output", "Training RMS", "Fit, %", "Held-out RMS", "Fit, %"][: 1 + 2 * len(scores)]]
    for output, name in enumerate(result.training.signals.outputs):
        cells = ((_shown(score.rms[output], ".4g"), _shown(score.fit[output], ".1f")) for score in scores)
        rows.append([name, *(cell for pair in cells for cell in pair)])
    return Table("Free-run error", "", rows)


def candidates_table(result: Identification) -> Table:
    """The RMS error of each output: on held-out data, or without any, in training."""
    data = "held out" if result.outcome.held_out else "training"
    rows = [
        ["Model", "Validation, % of range", *(f"{name}, {data}" for name in result.training.signals.outputs)]
    ]
    for each in result.outcomes:
        name = each.candidate.name + (" (chosen)" if each is result.outcome else "")
        validation = math.nan if each.candidate.validation is None else 100 * each.candidate.validation
        errors = (_shown(rms, ".4g") for rms in (each.held_out or each.training).rms)
        rows.append([name, _shown(validation, ".3g"), *errors])
    return Table("Candidates, by RMS error", "", rows)


def _shown(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"
