"""What the controller will ask of the computer, and whether the sample time allows for it."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.core.optimisation.qp.solver import SOLVERS
from controller.workbench.pages.text import Table, number
from controller.workbench.review.design import MpcDesign

_AROUND_THE_STEP = 0.008  # seconds of a cycle for reading, guarding, writing and recording


@dataclass(frozen=True)
class Demands:
    megabytes: float
    usual_seconds: dict[str, float]  # of a step, by solver
    upset_seconds: dict[str, float]
    allowed_seconds: float  # for a step, after which it is late or the next sample is
    solver: str  # recommended

    @classmethod
    def of(cls, design: MpcDesign) -> "Demands":
        config, footprint = design.config, design.dynamics.footprint
        usual, upset = (
            {name: float(f"{footprint.seconds(name, upset=rough):.2g}") for name in SOLVERS}
            for rough in (False, True)
        )
        allowed = min(
            config.runtime.time_to_compute(config.sample_time), config.sample_time - _AROUND_THE_STEP
        )
        # The estimates are rough, so the slower solver must have time to spare.
        solver = config.tuning.solver if 2 * upset[config.tuning.solver] <= allowed else "daqp"
        return cls(float(f"{footprint.megabytes:.2g}"), usual, upset, allowed, solver)

    def table(self) -> Table:
        rows = [["Solver", "Usual step", "In an upset"]]
        for name in SOLVERS:
            label = name + " (recommended)" * (name == self.solver)
            rows.append([label, _time(self.usual_seconds[name]), _time(self.upset_seconds[name])])
        legend = (
            f"Expect about {self.megabytes:,.0f} MB of memory. "
            f"A step may take {_time(self.allowed_seconds)}. "
            "These are estimates from the model's size, for one core of a server; a small PC takes longer."
        )
        return Table("Time and memory", legend, rows)

    def shortfalls(self, design: MpcDesign) -> Iterator[tuple[str, str]]:
        """The level and the text of each finding."""
        solver, allowed = design.config.tuning.solver, self.allowed_seconds
        usual, upset = self.usual_seconds[solver], self.upset_seconds[solver]
        if upset > allowed:
            text = f"With {solver} a step should take about {_time(usual)}, and {_time(upset)} in an upset"
            text += f", but only {_time(allowed)} are allowed. Late steps hold the MVs, or skip samples."
            way = "Lengthen `sample_time` or `runtime.compute_timeout`, or shorten the horizon or the moves."
            if solver != self.solver:
                enough = self.upset_seconds[self.solver] <= allowed
                way = f'Set tuning.solver = "{self.solver}"' + ("." if enough else f", and l{way[1:]}")
            yield "warning", f"{text} {way}"
        elif solver != self.solver:
            text = (
                f"In an upset, a step with {solver} may take {_time(upset)} of the {_time(allowed)} allowed."
            )
            yield "note", f'{text} Set tuning.solver = "{self.solver}" for more time to spare.'


def _time(seconds: float) -> str:
    return f"{number(seconds, 3)} s" if seconds >= 1 else f"{number(1000 * seconds, 3)} ms"
