"""`zonempc identify` and `zonempc fit` on measured records, which docs/modelling/identify.md lists.

Run from the root: ZONEMPC_RECORDS=FOLDER python -m benchmarks.public_records [--no-fit]
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from json import loads
from pathlib import Path

import numpy as np

from controller.workbench.data.usable import held
from controller.workbench.identification.input_spikes import input_spikes
from zonempc._examples import example_path

ARX_ORDERS = (2, 5, 10, 20)
SKIPPED = 20  # the held-out rows that set the initial state are not scored


RECORDS = {
    "TCLab": ("tclab_steps.csv", "Q1,Q2", "T1,T2"),
    "Winding": ("winding.csv", "S1,S2,S3,I1,I3", "T1,T3"),
    "Heating": ("heating.csv", "voltage", "temperature"),
    "Evaporator": ("evaporator.csv", "feed,vapour,cooling", "dry_matter,flow,temperature"),
}


def arx_run(inputs, output, order, same_row):
    """Least squares on the first half; on the second, a free run from its first `order` readings."""
    half = len(output) // 2

    def regressors(values, row):
        return np.concatenate([values[row - order : row], inputs[row - order : row + same_row].ravel(), [1]])

    factors = np.linalg.lstsq([regressors(output, row) for row in range(order, half)], output[order:half])[0]
    run = output.copy()
    for row in range(half + order, len(run)):
        run[row] = regressors(run, row) @ factors
    return run


def best_arx(inputs, output):
    runs = (arx_run(inputs, output, *each) for each in product(ARX_ORDERS, (0, 1)))
    return max(scored(output, run) for run in runs)


def scored(output, run):
    measured, errors = (each[len(output) // 2 + SKIPPED :] for each in (output, output - run))
    return 100 * (1 - np.sqrt(np.mean(errors**2)) / measured.std())


def compare(label, path, inputs, outputs, folder):
    """ARX also gets the inputs as `identify` cleans them."""
    predictions = folder / "predictions.csv"
    command = [sys.executable, "-m", "zonempc", "identify", path, "--inputs", inputs, "--outputs", outputs]
    command += ["--holdout", "0.5", "--predictions", predictions, "--json"]
    command += ["--time-column", "none", "--sample-time", "1"] * (label == "Evaporator")
    subprocess.run(command, check=True, capture_output=True)
    data, runs = (np.genfromtxt(each, delimiter=",", names=True) for each in (path, predictions))
    moved = [data[name] for name in inputs.split(",")]
    clean = [held(np.where(input_spikes(each, len(each) // 2), np.nan, each)) for each in moved]
    fits = np.array(
        [
            [scored(data[name], runs[name]), *(best_arx(np.transpose(u), data[name]) for u in (moved, clean))]
            for name in outputs.split(",")
        ]
    )
    each = ", ".join(f"{name} {fit:.1f}" for name, fit in zip(outputs.split(","), fits[:, 0], strict=True))
    print(f"| {label}", *(f"{fit:.1f}" for fit in fits.mean(axis=0)), f"{each} |", sep=" | ", flush=True)
    return fits[:, 0].mean() > fits[:, 1].mean() - 2


def calibrate(path):
    """The TCLab plant, running free through the second half with no help from its readings."""
    config, free = example_path("tclab"), "room,heating1,heating2,tau_room,tau_between,tau_sensor"
    print("\n| Freed | T1: RMS error (fit) | T2 | AIC | Time |\n|---|---|---|---|---|")
    for label, more in (("Six parameters", []), ("And `offset1`", ["--free", "offset1"])):
        command = [sys.executable, "-m", "zonempc", "fit", config, path, "--free", free, *more]
        started = time.monotonic()
        done = subprocess.run([*command, "--holdout", "0.5", "--json"], check=True, capture_output=True)
        (result,) = loads(done.stdout)["structures"]
        cells = ("{rms:.3f} ({fit:.1f} %)".format(**each["held_out"]) for each in result["errors"])
        print(
            f"| {label}", *cells, f"{result['aic']:.0f}", f"{time.monotonic() - started:.0f} s |", sep=" | "
        )


def main():
    if "ZONEMPC_RECORDS" not in os.environ:
        print("Not run: set ZONEMPC_RECORDS to the folder with the records.")
        return
    records = Path(os.environ["ZONEMPC_RECORDS"])
    print("| Record | Fit | Best ARX | With spikes removed | By output |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        halves = np.genfromtxt(records / "cascaded_tanks.csv", delimiter=",", skip_header=1, usecols=range(4))
        pump, level = halves[:, :2].T.ravel(), halves[:, 2:].T.ravel()
        table = np.column_stack([4 * np.arange(len(pump)), pump, level])
        np.savetxt(folder / "tanks.csv", table, "%.10g", ",", header="time,pump,level", comments="")
        beaten = [compare("Cascaded tanks", folder / "tanks.csv", "pump", "level", folder)]
        beaten += [
            compare(label, records / file, *names, folder) for label, (file, *names) in RECORDS.items()
        ]
    if "--no-fit" not in sys.argv:
        calibrate(records / "tclab_steps.csv")
    sys.exit(not all(beaten))


if __name__ == "__main__":
    main()
