"""The Shell heavy oil fractionator (Prett and Morari, 1987), in minutes and scaled deviations."""

from types import MappingProxyType

from sim_plant.linear import LinearProcess, transfer_block
from sim_plant.plant import Changes, Process, ProcessPlant, Scenario, Values

INPUTS = ("u1", "u2", "u3", "d1", "d2")
ERRORS = ("e1", "e2", "e3", "e4", "e5")  # one for each input

# The gain, time constant and dead time from each input.
CHANNELS = {
    "y1": ((4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27), (1.20, 45, 27), (1.44, 40, 27)),
    "y2": ((5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15), (1.52, 25, 15), (1.83, 20, 15)),
    "y3": ((3.66, 9, 2), (1.65, 30, 20), (5.53, 40, 2), (1.16, 11, 0), (1.27, 6, 0)),
    "y4": ((5.92, 12, 11), (2.54, 27, 12), (8.10, 20, 2), (1.73, 5, 0), (1.79, 19, 0)),
    "y5": ((4.13, 8, 5), (2.38, 19, 7), (6.23, 10, 2), (1.31, 2, 0), (1.26, 22, 0)),
    "y6": ((4.06, 13, 8), (4.18, 33, 4), (6.53, 9, 1), (1.19, 19, 0), (1.17, 24, 0)),
    "y7": ((4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0), (1.14, 27, 0), (1.26, 32, 0)),
}
# What an error of 1 adds to each gain.
UNCERTAINTY = {
    "y1": (2.11, 0.39, 0.59, 0.12, 0.16),
    "y2": (3.29, 0.57, 0.89, 0.13, 0.13),
    "y3": (2.29, 0.35, 0.67, 0.08, 0.08),
    "y4": (2.34, 0.24, 0.32, 0.02, 0.04),
    "y5": (1.71, 0.93, 0.30, 0.03, 0.02),
    "y6": (2.39, 0.35, 0.72, 0.08, 0.01),
    "y7": (3.11, 0.73, 1.33, 0.18, 0.18),
}
# The errors, then d1 and d2. Reconstructions: the values of the original five cases are unconfirmed.
CASES = {
    "A": ((0, 0, 0, 0, 0), 0.5, 0.5),
    "B": ((-1, -1, -1, 1, 1), -0.5, -0.5),
    "C": ((1, -1, 1, 1, 1), -0.5, -0.5),
    "D": ((1, 1, 1, 1, 1), -0.5, 0.5),
    "E": ((-1, 1, 0, 0, 0), -0.5, -0.5),
}


def _case(errors: tuple[int, ...], d1: float, d2: float) -> Scenario:
    def scenario(u: Values, p: Values, step: float) -> Changes:
        yield 0, dict(zip(ERRORS, errors, strict=True))
        yield 10, {"d1": d1, "d2": d2}

    return scenario


class ShellFractionator(ProcessPlant):
    inputs = INPUTS
    outputs = tuple(CHANNELS)
    parameters = MappingProxyType(dict.fromkeys(ERRORS, 0.0))
    time_unit = "min"
    initial_inputs = MappingProxyType(dict.fromkeys(INPUTS, 0.0))
    limits = MappingProxyType({"y1": (-0.5, 0.5), "y7": (-0.5, None)})
    scenarios = MappingProxyType({name: _case(*case) for name, case in CASES.items()})

    def process(self, u: Values, p: Values, unit: float) -> Process:
        blocks, start = [], dict(u) | dict.fromkeys(self.outputs, 0.0)
        for output, row in CHANNELS.items():
            columns = zip(INPUTS, ERRORS, row, UNCERTAINTY[output], strict=True)
            for source, error, (nominal, lag, delay), uncertainty in columns:
                gain = nominal + p[error] * uncertainty
                blocks.append(transfer_block(source, output, [gain], [lag, 1.0], delay))
                start[output] += gain * u[source]
        return LinearProcess(blocks, start, self.outputs, unit)


PLANT = ShellFractionator
