"""Free runs of each predictor on the sludge plant: python -m benchmarks.smlp_prediction [CHART.svg]"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from controller.core.model.build import build_blend, build_submodel
from controller.core.model.pwa import AffinePwa, IncrementalPwa
from controller.core.model.scaling import spans
from controller.core.model.smlp import Smlp
from controller.settings.loader import load_config
from sim_plant.ode import OdeProcess
from sim_plant.plants.activated_sludge import ActivatedSludge
from zonempc._examples import example_path

CONFIG, PLANT = load_config(example_path("activated-sludge")), ActivatedSludge()
CVS, INPUTS = ("s1", "x1", "xd"), ("qr", "qp", "si", "qi")
CV_SPAN, INPUT_SPAN = (np.array([spans(CONFIG)[name] for name in names]) for names in (CVS, INPUTS))
POINTS = np.array([[sub.at[name] for name in INPUTS] for sub in CONFIG.model.submodels])
SEEN = [PLANT.states.index(name) for name in CVS]
RUNS, SAMPLES, HOURS = 30, 192, 0.5
DEFAULT = "SMLP 3 (default)"
MODELS = {f"Sub-model {i + 1}": {"submodels": [sub]} for i, sub in enumerate(CONFIG.model.submodels)} | {
    "SMLP 1": {"blend": "outputs"},
    "SMLP 2": {"blend": "inputs"},
    "SMLP 3, endpoint weights": {"blend": "per-input", "weights": "endpoint"},
    DEFAULT: {"blend": "per-input", "weights": "path"},
}


def submodels(config=CONFIG):
    return [build_submodel(config, settings) for settings in config.model.submodels]


def free_run(predictor, inputs, start):
    """The CVs after each sample. The plant rests at inputs[0], and the other rows act in turn."""
    inputs, outputs = np.array(inputs) / INPUT_SPAN, [start / CV_SPAN]
    if predictor == "PWA":
        pwa = IncrementalPwa(submodels(), POINTS / INPUT_SPAN, inputs=inputs[0], outputs=outputs[0])
        return np.array([pwa.advance(row) for row in inputs[1:]]) * CV_SPAN
    config = CONFIG.model_copy(update={"model": CONFIG.model.model_copy(update=MODELS[predictor])})
    blend = build_blend(config)
    model = Smlp(submodels(config), blend, 1)
    for before, after in pairwise(inputs):
        outputs.append(outputs[-1] + model.advance(after - before, blend.shares(before, after, outputs[-1])))
    return np.array(outputs[1:]) * CV_SPAN


def affine_run(inputs, state, steady_states):
    """The same for affine PWA, which is told the plant's whole state at the start and at each point."""
    pwa = AffinePwa(
        submodels(),
        POINTS / INPUT_SPAN,
        steady_states=steady_states,
        steady_outputs=steady_states[:, SEEN] / CV_SPAN,
        state=state,
    )
    return np.array([pwa.advance(row / INPUT_SPAN) for row in inputs[1:]]) * CV_SPAN


def true_states(inputs):
    """At rest under inputs[0], and after each of the other rows."""
    first, *others = (dict(zip(INPUTS, row, strict=True)) for row in inputs.tolist())
    process = OdeProcess(PLANT, first, {}, 1.0, steps=3)
    states = [process.state]
    for row in others:
        process.advance(HOURS, row)
        states.append(process.state)
    return np.array([[state[name] for name in PLANT.states] for state in states])


def random_inputs(rng):
    """Over their whole ranges: MVs jump to levels held for 6 to 24 h, and DVs ramp to new ones every 12 h."""
    columns, knots = [], np.arange(0, SAMPLES + 1, 24)
    for mv in CONFIG.mv.values():
        lengths = np.append(1, rng.integers(12, 49, SAMPLES // 12))
        columns.append(rng.uniform(*mv.range, len(lengths)).repeat(lengths)[: SAMPLES + 1])
    for dv in CONFIG.dv.values():
        columns.append(np.interp(range(SAMPLES + 1), knots, rng.uniform(*dv.range, len(knots))))
    return np.transpose(columns)


def errors(runs):
    """By predictor: (run, sample, CV)."""
    steady_states, found = np.array([true_states(point[None])[0] for point in POINTS]), {}
    for seed in range(runs):
        states = true_states(inputs := random_inputs(np.random.default_rng(seed)))
        predicted = {name: free_run(name, inputs, states[0, SEEN]) for name in (*MODELS, "PWA")}
        for name, outputs in (
            predicted | {"Affine PWA": affine_run(inputs, states[0], steady_states)}
        ).items():
            found.setdefault(name, []).append(outputs - states[1:, SEEN])
    return {name: np.array(each) for name, each in found.items()}


def percent(error, axis=None):
    """The root mean square, in % of each CV's range."""
    return 100 * np.sqrt(((error / CV_SPAN) ** 2).mean(axis=axis))


def chart(found):
    """SVG: for each CV, bars for the default, the best single sub-model and both kinds of PWA."""
    best = min((name for name in found if name.startswith("Sub")), key=lambda name: percent(found[name]))
    shown = {"SMLP (default)": DEFAULT, "Best single model": best, "Affine PWA": "Affine PWA", "PWA": "PWA"}
    sizes = np.array([[percent(found[name]), *percent(found[name], (0, 1))] for name in shown.values()])
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" width="820" height="196"',
        'font-family="sans-serif" font-size="13">',
        '<rect width="820" height="196" fill="white"/>',
        '<text x="12" y="24" font-size="15">Prediction error in free runs of 96 h: rms, % of range</text>',
    ]
    for column, title in enumerate(("All CVs", "Substrate, s1", "Biomass, x1", "Effluent solids, xd")):
        parts.append(f'<text x="{145 + 168 * column}" y="56" font-weight="bold">{title}</text>')
    for row, label in enumerate(shown):
        top, colour = 66 + 30 * row, "#9aa5b1" if row else "#1f6fb2"
        parts.append(f'<text x="135" y="{top + 16}" text-anchor="end">{label}</text>')
        for column, size in enumerate(sizes[row]):
            left, width = 145 + 168 * column, 120 * size / sizes.max()
            parts.append(f'<rect x="{left}" y="{top}" width="{width:.1f}" height="22" fill="{colour}"/>')
            parts.append(f'<text x="{left + width + 5:.1f}" y="{top + 16}">{size:.1f}</text>')
    return "\n".join([*parts, "</svg>\n"])


def main(paths):
    found = errors(RUNS)
    print(
        "| Predictor | All CVs, % of range | `s1`, mg/L | `x1`, mg/L | `xd`, mg/L | Runs won by the default |"
    )
    print("|---|---|---|---|---|---|")
    for name, error in found.items():
        s1, x1, xd = percent(error, (0, 1)) * CV_SPAN / 100
        wins = (percent(found[DEFAULT], (1, 2)) < percent(error, (1, 2))).sum()
        figures = f"{percent(error):.2f} | {s1:.1f} | {x1:.0f} | {xd:.1f}"
        print(f"| {name} | {figures} | {'' if name == DEFAULT else f'{wins} of {RUNS}'} |")
    for path in paths:
        Path(path).write_text(chart(found), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
