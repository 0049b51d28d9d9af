"""The Shell fractionator's gains, against figures derived independently from the published table."""

from math import exp

import numpy as np
import pytest
from scipy.optimize import linprog

from sim_plant.plants.shell_fractionator import ShellFractionator
from tests.support.shell import OPTIMA

PLANT = ShellFractionator()


def gains(**errors):
    """Of y1, y2 and y7, found by stepping each input."""
    columns = []
    for name in PLANT.inputs:
        process = PLANT.process(PLANT.initial_inputs, PLANT.parameters | errors, 60)
        process.advance(1e6, PLANT.initial_inputs | {name: 1})
        columns.append([process.outputs()[output] for output in ("y1", "y2", "y7")])
    return np.array(columns).T


def test_derived_check_values():
    square = gains()[:, :3]
    assert np.linalg.det(square) == pytest.approx(20.85, abs=0.005)
    assert np.linalg.cond(square) == pytest.approx(24.3, abs=0.05)
    assert np.diag(square * np.linalg.inv(square).T) == pytest.approx([2.076, 0.934, 4.705], abs=5e-4)


@pytest.mark.parametrize("case", OPTIMA)
def test_each_case_has_its_tabulated_optimum(case):
    (_, errors), (_, steps) = PLANT.scenarios[case]({}, {}, 2) if case else ((0, {}), (0, {}))
    matrix = gains(**errors)
    moves, free = matrix[:, :3], matrix[:, 3:] @ [steps.get("d1", 0), steps.get("d2", 0)]
    best = linprog([0, 0, 1], -moves[2:], 0.5 + free[2:], moves[:2], -free[:2], bounds=(-0.5, 0.5)).x
    # To the last digit of the table, which gives -0.1676 for -0.167550 in case C.
    assert [*best, moves[2] @ best + free[2]] == pytest.approx(list(OPTIMA[case].values()), abs=1e-4)


def test_dead_times_lags_and_a_start_away_from_zero():
    start = PLANT.initial_inputs | {"d2": 1}
    process = PLANT.process(start, PLANT.parameters | {"e1": 1}, 60)
    process.advance(11 * 60, start | {"u1": 1})
    assert process.outputs() == pytest.approx(
        {
            "y1": 1.44,
            "y2": 1.83,
            "y3": 1.27 + (3.66 + 2.29) * (1 - exp(-9 / 9)),
            "y4": 1.79,
            "y5": 1.26 + (4.13 + 1.71) * (1 - exp(-6 / 8)),
            "y6": 1.17 + (4.06 + 2.39) * (1 - exp(-3 / 13)),
            "y7": 1.26,
        }
    )
