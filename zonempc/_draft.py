"""Hands an identification to the drafting tool, which may not import it."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.settings.errors import InputError
from controller.settings.schema import SECONDS
from controller.workbench.drafting.draft import Stated, from_evidence
from controller.workbench.drafting.evidence import Evidence, Response
from controller.workbench.identification.dataset import joined
from controller.workbench.identification.model_file import channel_in_units, point_in_units
from controller.workbench.identification.model_summary import model_text
from controller.workbench.identification.procedure import Identification


def draft_config(
    result: Identification,
    *,
    name: str = "controller",
    sample_time: float | None = None,
    stated: Stated | None = None,
) -> dict[str, Any]:
    """A configuration with the keys of the file, and with the model under "model".

    Inputs are MVs, unless they were identified as DVs. `sample_time` is in seconds.
    Raises InputError, with the test to do, if the data cannot give a controller.
    """
    evidence = _evidence(result)
    if reasons := list(_obstacles(result, evidence)):
        raise InputError("\n  ".join(["these data cannot give a controller:", *reasons]))
    config = from_evidence(name, evidence, stated or Stated(), sample_time)
    return config | {
        "model": {key: value for key, value in json.loads(model_text(result)).items() if key != "format"}
    }


def _evidence(result: Identification) -> Evidence:
    training, sub = result.training, result.model.submodels[0]  # which is what the simulated plant follows
    signals, errors = training.signals, result.outcome.training
    if signals.config and any(each.transform for each in (signals.config.cv | signals.config.mv).values()):
        raise InputError(
            "the model is in transformed units; use the configuration that it was identified with"
        )
    dvs = [name for name in signals.inputs if signals.is_dv(name)]
    values = {
        name: training.scales[name].values(column[np.isfinite(column)])
        for name, column in zip(signals.names, np.hstack(joined(training.stretches)).T, strict=True)
    }
    responses = {}
    for cv, row in zip(signals.outputs, sub.rows, strict=True):
        for source, channel in zip(signals.inputs, row, strict=True):
            if channel and (gain := channel_in_units(channel, cv, source, training).gain):
                per = SECONDS[signals.time_unit] if channel.integrates else 1
                responses[cv, source] = Response(
                    gain / per, channel.integrates, channel.time_scale * training.sample_time
                )
    noise = np.nan_to_num(errors.rms * np.sqrt(errors.noise))
    return Evidence(
        cvs=signals.outputs,
        mvs=[name for name in signals.inputs if name not in dvs],
        dvs=dvs,
        sample_time=training.sample_time,
        values=values,
        at=point_in_units(sub, training),
        responses=responses,
        noise=dict(zip(signals.outputs, noise.tolist(), strict=True)),
    )


def _obstacles(result: Identification, evidence: Evidence) -> Iterator[str]:
    signals, untested = result.training.signals, False
    if not evidence.mvs:
        yield "every input is a DV; at least one must be an MV."
    for mv in evidence.mvs:
        loop = result.training.feedback[signals.inputs.index(mv)]
        steps = f"step {mv} up and down several times, and let the CVs settle after some of the steps"
        if not np.ptp(evidence.values[mv]):
            yield f"{mv} never moved. Test: {steps}."
        elif loop and not loop.excited:
            yield (
                f"{mv} moved only by feedback from {signals.outputs[loop.output]}, which shows the "
                f"controller and not the plant. Test: put the loop in manual, {steps}. "
                "If it was in manual, give --open-loop."
            )
        elif not any((cv, mv) in evidence.responses for cv in evidence.cvs):
            tests = (each.grade.next_test for each in result.grades[0] if each.input == mv)
            test = next(filter(None, tests), steps)
            yield f"no CV was seen to respond to {mv}. Leave it out, or test: {test}."
        else:
            continue
        untested = True
    for cv in () if untested else evidence.cvs:
        if not any((cv, mv) in evidence.responses for mv in evidence.mvs):
            yield f"{cv} was seen to respond to no MV. Leave it out, or test again with larger, longer steps."
