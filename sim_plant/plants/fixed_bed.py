"""The second bed of a pilot reactor that burns hydrogen over platinum, after Åström (1978).

The model is linear, and every signal is a scaled deviation from the operating point. Its unit of time
is 87.5 s, of temperature 167 K, of concentration 1 mol % and of flow 13.5 l/min.
"""

from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from sim_plant.plant import Plant, Values

TIME_SCALE = 87.5  # seconds
BED = tuple(f"x{index}" for index in range(1, 8))
ACTUATORS = {"Q": "Q_applied", "TQ": "TQ_applied"}

# The columns are the seven states, then the mixed temperature, the mixed oxygen and the quench flow.
RATES = np.array(
    [
        [-2.51, -0.128, 0.103, -0.128, 0.158, -0.221, 0.135, 2.83, 0.0679, -0.0266],
        [0.768, -2.13, -0.200, 0.200, -0.233, 0.319, -0.194, 2.36, 0.281, -0.123],
        [0.845, 1.80, -1.88, -0.285, 0.269, -0.346, 0.208, 0.849, 0.551, -0.203],
        [0.318, 1.504, 2.41, -1.84, -0.275, 0.282, -0.163, -1.46, 0.589, -0.0781],
        [-0.685, -0.218, 1.69, 2.202, -2.052, -0.237, 0.120, -1.594, 0.349, 0.219],
        [-1.02, -1.46, 0.334, 1.90, 1.43, -2.34, -0.112, -0.184, 0.205, 0.381],
        [-1.01, -1.66, -0.0508, 1.72, 1.44, 0.623, -2.83, 0.254, 0.187, 0.404],
    ]
)
# The sign of T6's -0.117 is corrected: only so does the model agree with the published state dumps.
READINGS = np.array(
    [
        [-0.110, 1.01, 0.0706, -0.0319, 0.0244, -0.0289, 0.0171, 0.048, 0, -0.00281],
        [0.190, -0.240, 0.866, 0.382, -0.191, 0.202, -0.117, -0.0950, 0, -0.00381],
        [-0.119, 0.126, -0.186, 0.632, 0.682, -0.433, 0.235, 0.0614, 0, -0.00345],
        [-0.00492, 0.00488, -0.00600, 0.00996, -0.0263, 0.342, 0.676, 0.00259, 0, -0.00190],
        [-0.0465, -0.114, -0.191, -0.262, -0.263, -0.142, -0.000241, 0, 0.243, 0.276],
    ]
)


class FixedBed(Plant):
    """Gas from the first bed (`Ti`, `Ci`) mixes with a quench stream (`Q`, `TQ`) before it enters.

    `actuator_lag` is in seconds. `heater` multiplies the effect of `TQ`; it is our addition, for drift.
    """

    states = (*BED, *ACTUATORS.values())
    inputs = ("Ti", "Ci", "Q", "TQ")
    outputs = ("T5", "T6", "T7", "Tout", "Cout")
    parameters = MappingProxyType({"actuator_lag": 0.1 * TIME_SCALE, "heater": 1.0})
    time_unit = "s"
    initial_inputs = MappingProxyType(dict.fromkeys(inputs, 0.0))

    def initial_state(self, u: Values, p: Values) -> Values:
        applied = {state: u[name] for name, state in ACTUATORS.items()}
        bed = np.linalg.solve(RATES[:, : len(BED)], -RATES[:, len(BED) :] @ _inlet(applied, u, p))
        return dict(zip(BED, bed.tolist(), strict=True)) | applied

    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        bed = RATES @ _signals(x, u, p) / TIME_SCALE
        actuators = {state: (u[name] - x[state]) / p["actuator_lag"] for name, state in ACTUATORS.items()}
        return dict(zip(BED, bed.tolist(), strict=True)) | actuators

    def output(self, x: Values, u: Values, p: Values) -> Values:
        return dict(zip(self.outputs, (READINGS @ _signals(x, u, p)).tolist(), strict=True))

    def trip(self, x: Values, u: Values, p: Values) -> str | None:
        return None if p["actuator_lag"] > 0 else "actuator_lag must be above 0"


def _inlet(x: Values, u: Values, p: Values) -> list[float]:
    flow, quench = x["Q_applied"], p["heater"] * x["TQ_applied"]
    return [0.763 * u["Ti"] - 0.337 * flow + 0.237 * quench, 0.763 * u["Ci"] - 0.723 * flow, flow]


def _signals(x: Values, u: Values, p: Values) -> NDArray[np.float64]:
    return np.array([*(x[name] for name in BED), *_inlet(x, u, p)])


PLANT = FixedBed
