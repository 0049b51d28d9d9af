"""The inputs and the state at which a plant rests, such as those that balance an integrator."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import approx_fprime

from sim_plant.linearise import Array, equations_of
from sim_plant.ode import OdeProcess
from sim_plant.plant import Plant, PlantError, Trip, Values

_MOST_STEPS = 60
_SOLVED = 1e-10  # an equation's error, as a share of its terms


def trim(plant: Plant, u: Values, p: Values, free: Sequence[str], wanted: Values) -> tuple[Values, Values]:
    """Inputs and a state at rest with the `wanted` outputs. Only the `free` inputs leave their values in `u`.

    What that leaves open stays near the plant's own start. Raises PlantError.
    """
    try:
        u, state = _solve(plant, u, OdeProcess(plant, u, p, 1.0).state, p, free, wanted)
        # A level that nothing pins down should be where the plant starts it at the inputs found.
        u, state = _solve(plant, u, OdeProcess(plant, u, p, 1.0).state, p, free, wanted)
        OdeProcess(plant, u, p, 1.0, state)
    except Trip as trip:
        raise PlantError(f"the plant trips on the way there: {trip}") from trip
    return u, state


def _solve(
    plant: Plant, u: Values, state: Values, p: Values, free: Sequence[str], wanted: Values
) -> tuple[Values, Values]:
    """Newton's method with the shortest steps, since there may be more unknowns than equations."""
    order, equations = len(plant.states), equations_of(plant, {**plant.parameters, **p})
    point = np.array([*(state[name] for name in plant.states), *(u[name] for name in plant.inputs)], float)
    rows = [*range(order), *(order + plant.outputs.index(name) for name in wanted)]
    goal = np.append(np.zeros(order), list(wanted.values()))
    sizes = np.where(np.abs(point) > 1e-8, np.abs(point), 1.0)

    def errors(at: Array) -> Array:
        return np.asarray(equations(at)[rows] - goal)

    def no_better(at: Array, terms: Array, than: float) -> bool:
        try:
            return bool(np.linalg.norm(errors(at) / terms) >= than)
        except PlantError:
            return True

    for _ in range(_MOST_STEPS):
        left = errors(point)
        slopes = np.reshape(approx_fprime(point, errors, 1e-7 * sizes), (len(rows), -1)) * sizes
        terms = np.abs(slopes).sum(axis=1) + np.abs(left) + 1e-300
        if np.abs(left / terms).max() < _SOLVED:
            values = point.tolist()
            return dict(zip(plant.inputs, values[order:], strict=True)), dict(
                zip(plant.states, values, strict=False)
            )
        moving = np.append(slopes[:order].any(axis=1), [name in free for name in plant.inputs])
        step = np.linalg.lstsq(slopes * moving / terms[:, None], -left / terms, rcond=1e-6)[0] * sizes
        for _ in range(30):
            if not no_better(point + step, terms, float(np.linalg.norm(left / terms))):
                break
            step /= 2
        else:
            break
        point = point + step
    means = f"no values of {', '.join(free)} were found that" if free else "these inputs do not"
    raise PlantError(f"{means} bring the plant to rest there")
