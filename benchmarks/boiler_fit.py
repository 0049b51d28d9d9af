"""`zonempc fit` on simulated boiler records: python -m benchmarks.boiler_fit [DRAWS]"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import boiler_records as boiler
from tests.support.fitting import estimates


def fit(folder, *arguments):
    command = [sys.executable, "-m", "zonempc", "fit", boiler.write_config(folder), *arguments, "--json"]
    started = time.monotonic()
    return json.loads(
        subprocess.run(command, check=True, capture_output=True).stdout
    ), time.monotonic() - started


def recovery(folder, draws):
    print("| Experiment | Standard errors | Spread | 95 % intervals cover | Worst | Time |")
    print("|---|---|---|---|---|---|")
    for experiment, reference in boiler.STANDARD_ERRORS.items():
        files = (boiler.write_record(folder, experiment, seed) for seed in range(draws))
        runs = [fit(folder, file, "--free", ",".join(boiler.TRUTH)) for file in files]
        values, errors = (
            np.array([[estimates(result)[name][key] for name in boiler.TRUTH] for result, _ in runs])
            for key in ("value", "standard_error")
        )
        off = values - list(boiler.TRUTH.values())
        ratios = (each / reference for each in (errors.mean(axis=0), np.sqrt((off**2).mean(axis=0))))
        print(
            f"| {experiment}",
            *(f"{each.min():.2f} to {each.max():.2f}" for each in ratios),
            f"{100 * np.mean(abs(off) < 1.96 * errors):.0f} % | {np.max(abs(off) / errors):.1f}",
            f"{np.median([seconds for _, seconds in runs]):.0f} s |",
            sep=" | ",
            flush=True,
        )


def structures(folder):
    files = [boiler.write_record(folder, name) for name in boiler.EXPERIMENTS]
    result, seconds = fit(folder, *files, "--free", boiler.COMMON, *boiler.STRUCTURES)
    print(
        "\n| Structure | AIC over M4's, each record alone | Level error on other records, mm |\n|---|---|---|"
    )
    for each in result["structures"]:
        pairs = zip(each["folds"], result["structures"][-1]["folds"], strict=True)
        above = ", ".join(f"{own['aic'] - true['aic']:.0f}" for own, true in pairs)
        print(f"| {each['name']} | {above} | {each['validation']['rms']['level']:.1f} |")
    print(f"\n{result['reason']} That took {seconds:.0f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        recovery(Path(name), int(sys.argv[1]) if sys.argv[1:] else 20)
        structures(Path(name))
