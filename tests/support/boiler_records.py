"""Experiments on the boiler with known parameters, and what an independent fitter got from them."""

import numpy as np

from sim_plant.ode import OdeProcess
from sim_plant.plants.drum_boiler import MEDIUM, DrumBoiler
from tests.support.identification import write_csv

SAMPLES, PERIOD = 360, 10.0
BASE = {"w": 241.24514, "Q": 17.00668, "qf": 62.0, "Tf": 245.0}  # steam and fuel as their meters read, in t/h
EXPERIMENTS = {"steam": ("w", 20.0), "fuel": ("Q", 1.0), "feed": ("qf", 8.0)}
NOISE = {"P": 0.3 * 0.08, "level": 6.0}
TRUTH = {"cs": 0.257, "cf": 6.24, "ks": 4.5, "mr": 410e3, "Ad": 24.0, "b1": 1.4, "L0": 0.0}
STANDARD_ERRORS = {  # from the information at the truth, in the order of TRUTH
    "steam": (3.45e-5, 4.80e-4, 0.0798, 5510, 0.192, 0.0248, 0.699),
    "fuel": (4.95e-5, 9.50e-4, 0.0943, 6720, 1.10, 0.0881, 0.869),
    "feed": (3.43e-5, 5.00e-4, 0.376, 25900, 0.131, 0.0327, 0.741),
}
COMMON = "cs,cf,L0,ks,mr,Ad"
STRUCTURES = (
    *("--structure", "M2:order=2"),
    *("--structure", "M3:order=3,static_b1,static_b2"),
    *("--structure", "M4:b1"),
)
CONFIG = """
sample_time = "10s"
cv.P = { range = [7, 12], low = 8.6, high = 8.8 }
cv.level = { range = [-250, 250], low = -30, high = 30 }
mv.Q = { range = [10, 35], max_move = 0.5 }
mv.qf = { range = [30, 140], max_move = 5 }
dv.w = { range = [200, 450] }

[simulation]
plant = "drum-boiler"
scenario = "medium"
parameters = { cs = 0.256, cf = 6.2, ks = 4.8, mr = 300e3, Ad = 20, b1 = 1 }
"""


def write_config(folder):
    """Its parameters are the first guesses."""
    (path := folder / "boiler.toml").write_text(CONFIG)
    return path


def simulate(experiment, heat_drift=0.0, seed=0):
    """The columns of a record with no noise. `heat_drift` is the intensity of D1, in W per root second."""
    moved, size = EXPERIMENTS[experiment]
    pattern = np.append(np.zeros(30), np.resize(np.repeat([1, 0, -1, 0], 30), SAMPLES - 30))
    drift = np.cumsum(np.random.default_rng([1, seed]).normal(0, heat_drift * PERIOD**0.5, SAMPLES))
    process, before, rows = OdeProcess(DrumBoiler(), BASE, MEDIUM | TRUTH, 1.0), BASE, []
    for step, heat in zip(pattern, drift, strict=True):
        coming = BASE | {moved: BASE[moved] + size * step}
        rows.append(process.outputs() | before | {"w": coming["w"]})  # a row has the MVs as they were
        process.advance(PERIOD, before := coming)
        process.parameters["D1"] = heat
    return {name: np.array([row[name] for row in rows]) for name in ("Q", "qf", "w", "P", "level")}


def write_record(folder, experiment, seed=0, heat_drift=0.0):
    columns = simulate(experiment, heat_drift, seed)
    random = np.random.default_rng([2, seed, list(EXPERIMENTS).index(experiment)])
    noisy = {name: columns[name] + random.normal(0, size, SAMPLES) for name, size in NOISE.items()}
    return write_csv(folder / f"{experiment}.csv", PERIOD, **columns | noisy)
