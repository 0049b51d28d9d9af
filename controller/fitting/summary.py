"""A comparison as tables, warnings, TOML and JSON."""

import json
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from controller.arrays import Array
from controller.fitting.comparison import Candidate, Comparison, rms
from controller.fitting.experiment import spreads
from controller.fitting.fit import Failure, Fit
from controller.fitting.likelihood import LEAST_NOISE
from controller.fitting.plant import Values
from controller.fitting.statistics import Estimate, Test, ljung_box
from controller.fitting.unknowns import Key
from controller.settings.messages import dotted

Table = list[list[str]]
_OUTLIER = 6.0  # standard deviations
_USELESS = -10.0  # a fit, in per cent; one to an output that is all noise lies near 0


def _label(result: Comparison, key: Key) -> str:
    own = key.file is not None and len(result.experiments) > 1
    return f"{key} ({result.experiments[key.file or 0].name})" if own else str(key)


def _figure(value: float | None, digits: int = 3) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def _value(estimate: Estimate) -> str:
    """With the digits that its error justifies."""
    ratio = abs(estimate.value) / estimate.error if estimate.error else 100
    return _figure(estimate.value, int(np.clip(math.log10(max(ratio, 1)) + 3, 3, 10)))


def _errors(result: Comparison, candidate: Candidate, fit: Fit) -> Iterator[dict[str, Any]]:
    """For each record and output. `fit` is 100 (1 - |error| / |reading - mean|)."""
    floors = LEAST_NOISE * spreads(result.experiments)
    for file, (experiment, run) in enumerate(zip(result.experiments, candidate.predictions, strict=True)):
        for index, name in enumerate(experiment.outputs):
            whiteness = ljung_box(fit.innovations[file][:, index])
            if not isinstance(run, Failure):
                errors = (experiment.readings - run)[: experiment.split, index]
                if rms(errors) < floors[index]:  # only rounding is left, which is never white
                    whiteness = Test(None, whiteness.threshold)
            entry: dict[str, Any] = {"file": experiment.name, "output": name}
            entry |= {"ljung_box": whiteness.statistic, "white": _verdict(whiteness, negated=True)}
            for part, rows in (
                ("training", slice(experiment.split)),
                ("held_out", slice(experiment.split, None)),
            ):
                read = experiment.readings[rows, index]
                if not np.isfinite(read).any():
                    entry[part] = None
                elif isinstance(run, Failure):
                    entry[part] = _failure(run)
                else:
                    error, spread = float(rms(read - run[rows, index])), float(np.nanstd(read))
                    entry[part] = {"rms": error, "fit": 100 * (1 - error / spread) if spread else None}
            yield entry


def _verdict(test: Test, *, negated: bool = False) -> bool | None:
    return None if test.statistic is None else test.rejected != negated


def _failure(failure: Failure) -> dict[str, Any]:
    return {"status": failure.status, "reason": failure.reason}


def _cells(errors: Array | Failure | None, count: int) -> list[str]:
    if isinstance(errors, np.ndarray):
        return list(map(_figure, errors.tolist()))
    return [errors.status if errors else ""] * count


def comparison_table(result: Comparison) -> Table:
    outputs = result.experiments[0].outputs
    validated = any(each.validation is not None for each in result.candidates)
    rows = [["Structure", "Unknowns", "AIC", "White", *(f"Validation RMS, {n}" for n in outputs * validated)]]
    for each in result.candidates:
        cells = ["", each.fit.status if isinstance(each.fit, Failure) else "", ""]
        if isinstance(fit := each.fit, Fit):
            white = [entry["white"] for entry in _errors(result, each, fit) if entry["white"] is not None]
            cells = [str(len(fit.estimates)), f"{fit.aic:.1f}", f"{sum(white)} of {len(white)}"]
        rows.append([each.structure.name, *cells, *_cells(each.validation, len(outputs) * validated)])
    return rows


def tables(result: Comparison, candidate: Candidate) -> Iterator[tuple[str, Table]]:
    """Each with its title."""
    if isinstance(fit := candidate.fit, Fit):
        rows = [[_label(result, e.key), _value(e), _figure(e.error, 2), e.doubt or ""] for e in fit.estimates]
        steps = f"{fit.iterations} iteration{'s' * (fit.iterations != 1)}"
        title = f"Estimates, after {steps}: loss {fit.loss:.2f}, AIC {fit.aic:.2f}"
        yield title, [["Unknown", "Estimate", "Standard error", "Remark"], *rows]
        yield "Errors", _errors_table(result, candidate, fit)
        if fit.scores:
            words = {None: "cannot tell", True: "yes", False: "no"}
            rows = [
                [", ".join(names), _figure(test.statistic), _figure(test.threshold), words[_verdict(test)]]
                for names, test in fit.scores.items()
            ]
            yield "Score test, at 1 % risk", [["Fixed", "Statistic", "Threshold", "Should be freed"], *rows]
    if candidate.folds:
        yield "Each record fitted alone", _folds_table(result, candidate)
        yield "Cross-validation, RMS error", _crossed_table(result, candidate)


def _errors_table(result: Comparison, candidate: Candidate, fit: Fit) -> Table:
    def cell(part: dict[str, Any] | None) -> str:
        if part is None or "status" in part:
            return str(part["status"]) if part else ""
        return _figure(part["rms"]) + ("" if part["fit"] is None else f" ({part['fit']:.1f} %)")

    training = "One step ahead" if candidate.structure.drifts else "Training"
    rows = [["Record", "Output", f"{training}: RMS (fit)", "Held out: RMS (fit)", "Ljung-Box"]]
    for entry in _errors(result, candidate, fit):
        whiteness = _figure(entry["ljung_box"], 4) + ", not white" * (entry["white"] is False)
        rows.append(
            [entry["file"], entry["output"], cell(entry["training"]), cell(entry["held_out"]), whiteness]
        )
    return rows


def _folds_table(result: Comparison, candidate: Candidate) -> Table:
    columns = [
        {
            str(e.key): _value(e) + (f" ± {_figure(e.error, 2)}" if e.error else f", {e.doubt}")
            for e in fit.estimates
        }
        if isinstance(fit := fold.fit, Fit)
        else {"": fit.status}
        for fold in candidate.folds
    ]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return [["Unknown", *(each.name for each in result.experiments)], *rows]


def _crossed_table(result: Comparison, candidate: Candidate) -> Table:
    names, outputs = [each.name for each in result.experiments], result.experiments[0].outputs
    return [["Fitted to", "Tried on", *outputs]] + [
        [names[file], names[other], *_cells(errors, len(outputs))]
        for file, fold in enumerate(candidate.folds)
        for other, errors in fold.errors.items()
    ]


def warnings(result: Comparison) -> list[str]:
    """Every failure, and the doubts about the chosen structure."""
    found = []
    for each in result.candidates:
        texts = list(_failures(result, each))
        if each is result.chosen and isinstance(each.fit, Fit):
            texts += [*_doubts(result, each.fit), *_misfits(result, each, each.fit), *_scatter(each)]
        found += [f"{each.structure.name}: {text}" if each.structure.name else text for text in texts]
    return found


def _failures(result: Comparison, candidate: Candidate) -> Iterator[str]:
    if isinstance(candidate.fit, Failure):
        yield str(candidate.fit)
    yield from (
        f"the run through a whole record {run}" for run in candidate.predictions if isinstance(run, Failure)
    )
    for experiment, fold in zip(result.experiments, candidate.folds, strict=False):
        for outcome in (fold.fit, *fold.errors.values()):
            if isinstance(outcome, Failure):
                yield f"fitted to {experiment.name} alone, {outcome}"


def _doubts(result: Comparison, fit: Fit) -> Iterator[str]:
    for each in fit.estimates:
        name, partners = _label(result, each.key), ", ".join(_label(result, key) for key in each.partners)
        if each.doubt == "no effect":
            yield f"{name} is not determined: it has no effect on these records"
        elif each.doubt == "at a bound":
            cause = "the data show none" if each.key.logarithmic else "the data would take it further"
            yield f"{name} rests on a bound, and has no standard error: {cause}"
        elif each.doubt:
            size = f" ({_value(each)} ± {_figure(each.error, 2)})" if each.error else ""
            yield f"{name} is {each.doubt}{size}" + (f": {partners} can make up for it" if partners else "")


def _misfits(result: Comparison, candidate: Candidate, fit: Fit) -> Iterator[str]:
    entries = list(_errors(result, candidate, fit))
    for entry in entries:
        if ((entry["training"] or {}).get("fit") or 0) < _USELESS:
            yield (
                f"the model fits {entry['output']} in {entry['file']} worse than a constant does, so do not "
                "use these estimates; check the units, the inputs, the start and the first guesses"
            )
    if coloured := dict.fromkeys(entry["output"] for entry in entries if entry["white"] is False):
        yield (
            f"the errors of {', '.join(coloured)} are not white, so the standard errors and tests are too "
            "optimistic; the model lacks something, or a disturbance needs --drift"
        )
    for file, experiment in enumerate(result.experiments):
        sizes = np.nan_to_num(np.abs(fit.innovations[file]))
        for name, column in zip(experiment.outputs, sizes.T, strict=True):
            if column.max() > _OUTLIER:
                time = column.argmax() * experiment.sample_time
                yield (
                    f"{name} is {column.max():.0f} times its noise off in {experiment.name} at {time:g} s"
                    "; if that is a bad reading, --exclude it"
                )


def _scatter(candidate: Candidate) -> Iterator[str]:
    """Supposed constants that differ between the records by more than their errors explain."""
    found: dict[Key, list[tuple[float, float]]] = {}
    for fold in candidate.folds:
        for each in fold.fit.estimates if isinstance(fold.fit, Fit) else ():
            if each.key.kind == "parameter" and each.key.file is None and each.error:
                found.setdefault(each.key, []).append((each.value, each.error))
    for key, pairs in found.items():
        values, errors = np.transpose(pairs)
        if (values - 3 * errors).max() > (values + 3 * errors).min():
            span = f"from {values.min():.5g} to {values.max():.5g}"
            yield f"{key} is not the same in all records ({span}); doubt the structure, or give it --each"


def fitted_parameters(fit: Fit) -> dict[str, float]:
    """One that differs between the records is given its mean."""
    found: dict[str, list[float]] = {}
    for key, value in fit.point.items():
        if key.kind == "parameter":
            found.setdefault(key.name, []).append(value)
    return {name: float(np.mean(values)) for name, values in found.items()}


def as_toml(
    fit: Fit, plant: str | None, parameters: Values, variables: Collection[str], noise: Values
) -> str:
    """To replace the configuration's own tables. `noise` is what the configuration has now."""
    remarks = {
        each.key.name: each.doubt or ("" if each.key.file is None else "the mean over the records")
        for each in fit.estimates
        if each.key.kind == "parameter"
    }
    lines = ["# Remove `parameters` and `noise` from [simulation], and add this to the end of the file."]
    if plant:
        lines.append(f"# Under [simulation]: plant = {json.dumps(plant, ensure_ascii=False)}")
    lines.append("[simulation.parameters]")
    for name, value in parameters.items():
        lines.append(
            f"{dotted((name,))} = {value:.10g}" + (f"  # {remarks[name]}" if remarks.get(name) else "")
        )
    found = {e.key.name: e.value for e in fit.estimates if e.key.kind == "noise" and e.key.name in variables}
    lines += ["", "[simulation.noise]"]
    lines += [f"{dotted((name,))} = {value:.4g}" for name, value in {**noise, **found}.items()]
    return "\n".join(lines)


def as_data(result: Comparison) -> dict[str, Any]:
    return {
        "chosen": result.chosen and result.chosen.structure.name,
        "reason": result.reason,
        "structures": [_candidate_data(result, each) for each in result.candidates],
    }


def _fit_data(result: Comparison, fit: Fit | Failure) -> dict[str, Any]:
    if isinstance(fit, Failure):
        return _failure(fit)
    estimates = [
        {
            "name": str(each.key),
            "file": None if each.key.file is None else result.experiments[each.key.file].name,
            "value": each.value,
            "standard_error": each.error,
            "doubt": each.doubt,
        }
        for each in fit.estimates
    ]
    return {
        "status": "ok",
        "loss": fit.loss,
        "aic": fit.aic,
        "iterations": fit.iterations,
        "estimates": estimates,
    }


def _candidate_data(result: Comparison, candidate: Candidate) -> dict[str, Any]:
    def errors(values: Array | Failure) -> dict[str, Any]:
        if isinstance(values, Failure):
            return _failure(values)
        pairs = zip(result.experiments[0].outputs, values.tolist(), strict=True)
        return {"status": "ok", "rms": {name: value for name, value in pairs if not math.isnan(value)}}

    names = [each.name for each in result.experiments]
    data = {"name": candidate.structure.name} | _fit_data(result, candidate.fit)
    if isinstance(fit := candidate.fit, Fit):
        data["errors"] = list(_errors(result, candidate, fit))
        data["score_tests"] = [
            {
                "parameters": group,
                "statistic": test.statistic,
                "threshold": test.threshold,
                "free": _verdict(test),
            }
            for group, test in fit.scores.items()
        ]
    data["validation"] = None if candidate.validation is None else errors(candidate.validation)
    data["folds"] = [
        {"file": name, **_fit_data(result, fold.fit)}
        | {"tried_on": [{"file": names[other], **errors(each)} for other, each in fold.errors.items()]}
        for name, fold in zip(names, candidate.folds, strict=False)
    ]
    return data
