"""Every nonlinear example, each with several sub-models."""

from pathlib import Path

from benchmarks.quality import curved
from controller.settings.loader import load_config
from controller.settings.schema import SubModel
from zonempc._examples import example_path
from zonempc._linearised import at_point
from zonempc._plants import find_plant, starting_point

EXAMPLES = "activated-sludge", "crude-unit", "drum-boiler"
# These examples have one sub-model. Here they are linearised at their start, and to either side of it.
POINTS = {
    "quadruple-tank": [{"v1": volts, "v2": volts} for volts in (2.5, 3.0, 3.5)],
    "quadruple-tank-non-minimum-phase": [{"v1": volts, "v2": volts} for volts in (2.65, 3.15, 3.65)],
    "biodiesel": [
        {"ester": ester, "temperature": celsius} for ester, celsius in ((0.87, 58), (0.97, 60), (1.07, 61))
    ],
}


def _linearised(config, points):
    plant = find_plant(config, config.simulation, Path())
    inputs, parameters, *_ = starting_point(config, config.simulation, plant)
    submodels = [SubModel(**at_point(config, plant, inputs, parameters, point)) for point in points]
    # A set point jumps, as it does for PID. Its ramp would be scored as an error, and differs with the model.
    cvs = {name: cv.model_copy(update={"ramp": 0.0}) for name, cv in config.cv.items()}
    model = config.model.model_copy(update={"submodels": submodels})
    return config.model_copy(update={"model": model, "cv": cvs, "loops": {}})


def plants():
    """Pairs of a configuration as it is shipped, and the same with the sub-models to compare."""
    for name in (*EXAMPLES, *POINTS):
        config = load_config(example_path(name))
        yield config, _linearised(config, POINTS[name]) if name in POINTS else config
    for kind in (curved.Valve, curved.Titration):
        yield (config := curved.configure(kind)), config
