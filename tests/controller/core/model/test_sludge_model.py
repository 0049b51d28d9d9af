"""The shipped activated sludge sub-models against an independent prototype's linearisations."""

from pathlib import Path

import numpy as np
import pytest

from controller.core.model.build import build_submodel
from controller.core.model.scaling import spans
from controller.settings.loader import load_config

CONFIG = load_config(Path(__file__).parents[4] / "config" / "activated-sludge.toml")
S1_GAINS = [
    [-0.15899, 1.66487, 0.24962, 0.10503],
    [-0.04563, 1.44589, 0.16577, 0.10468],
    [0.00335, 0.76794, 0.29765, 0.10561],
]


@pytest.mark.parametrize("point", range(3))
def test_steady_gains_of_substrate(point):
    span = spans(CONFIG)
    scaled = build_submodel(CONFIG, CONFIG.model.submodels[point]).responses(8000).dense()[-1, 0]
    gains = scaled * span["s1"] / np.array([span[name] for name in ("qr", "qp", "si", "qi")])
    assert gains == pytest.approx(S1_GAINS[point], abs=1e-5)


def test_nominal_eigenvalues():
    expected = [-2.55485, -0.97206, -0.78275 - 0.14988j, -0.78275 + 0.14988j, -0.56007, -0.00944]
    found = np.sort_complex(np.linalg.eigvals(CONFIG.model.submodels[1].state_space.a))
    assert found == pytest.approx(expected, abs=1e-5)
