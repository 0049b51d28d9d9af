"""The results tables of the examples' pages: python -m benchmarks.examples [NAME...]"""

import logging
import re
import sys
import tomllib

import numpy as np

from controller.settings.loader import parse_config
from tests.support.shell import OPTIMA
from zonempc._examples import example_path
from zonempc._simulate import simulate


def example(name, uncomment="$^"):
    text = example_path(name).read_text(encoding="utf-8")
    return tomllib.loads(re.sub(rf"(?m)^# (?={uncomment})", "", text))


def run(data):
    """The plant's true values, by name."""
    path = example_path("column")  # model files are beside it
    rows = simulate(parse_config(data, str(path)), path.parent).truth
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def line(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def sludge():
    for label in (
        "Every sample, on time",
        "Analyser, at its time of sampling",
        "Delay left out",
        "Held value",
    ):
        violations = []
        for seed in range(3):
            data = example("activated-sludge", "$^" if label.startswith("Every") else "analyser")
            data["simulation"]["seed"] = seed
            if label == "Delay left out":
                del data["cv"]["s1"]["analyser"]["delay"]
            if label == "Held value":
                del data["cv"]["s1"]["analyser"]
            values = run(data)
            violations.append(
                [np.maximum(values[cv] - top, 0).sum() / 2 for cv, top in (("s1", 100), ("xd", 120))]
            )
        s1, xd = np.transpose(violations)
        line(label, f"{s1.mean():.1f}", f"{s1.min():.1f} to {s1.max():.1f}", f"{xd.mean():.0f}")


def shell():
    for case, optimum in OPTIMA.items():
        data = example("shell-fractionator")
        del data["simulation"]["scenario"]
        data["simulation"] |= {"scenario": case} if case else {}
        values = run(data)
        gap = np.max(
            [np.abs(values[name] - best) for name, best in (optimum | {"y1": 0, "y2": 0}).items()], axis=0
        )
        settled = (np.flatnonzero(gap >= 0.005).max() + 1) / 30
        extremes = f"{np.abs(values['y1']).max():.2f}", f"{values['y7'].min():.2f}"
        line(case or "Nominal", f"{gap[-1]:.4f}", f"{settled:.1f} h", *extremes)


def tanks():
    for name in ("quadruple-tank", "quadruple-tank-non-minimum-phase"):
        for factor in (0.7, 1, 1.3):
            data = example(name)
            for row in data["model"]["submodels"][0]["response"].values():
                for channel in row.values():
                    channel["gain"] *= factor
            values, step = run(data), data["simulation"]["events"][0]["change"]["y1"]["setpoint"]
            error = np.maximum(abs(values["y1"] - step), abs(values["y2"] - data["cv"]["y2"]["setpoint"]))
            settled = (
                5 * (np.flatnonzero(part > 0.05).max(initial=-1) + 1) for part in (error[24:240], error[240:])
            )
            line(name, f"{factor}", *(f"{seconds} s" for seconds in settled), f"{error[-1]:.4f} V")


def boiler():
    for order, supervise in ((4, True), (5, True), (4, False)):
        data = example("drum-boiler")
        data["simulation"]["parameters"] = {"order": order}
        data["runtime"] = {"supervise": supervise}
        values = run(data)
        pressure, level = values["P"], values["level"]
        line(
            f"M{order}",
            "This example" if supervise else "Supervision off",
            f"{pressure.min():.2f} to {pressure.max():.2f}",
            f"{level.min():.0f} to {level.max():.0f}",
            f"{100 * np.mean(abs(pressure - 9.5) > 0.1):.1f}, {100 * np.mean(abs(level) > 30):.1f}",
            ", ".join(f"{np.abs(np.diff(values[name])).sum():.0f}" for name in ("Q", "qf")),
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for table in (sludge, shell, tanks, boiler):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print(f"\n{table.__name__}")
            table()
