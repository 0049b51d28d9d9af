"""A large model's filter is cut into groups, each shortened, and still knows what a load will do."""

import numpy as np

from benchmarks.sized_plant import sized_plant
from controller.core.model.build import build_submodel
from controller.core.model.disturbances import Disturbances
from controller.core.model.filter_groups import MOST_CVS, MOST_STATES, alike
from controller.core.model.submodels import powers
from controller.core.tuning.trials import GAIN_ERROR


def test_cvs_that_share_their_inputs_stay_together_wherever_they_stand_in_the_file():
    shares = np.eye(60)
    shares[np.ix_([3, 58], [3, 58])] = [[0.88, 0.86], [1.08, 1.1]]
    groups = alike(shares)
    assert sorted(np.concatenate(groups)) == list(range(60)) and max(map(len, groups)) == MOST_CVS
    assert any({3, 58} <= set(each) for each in groups)


def test_the_shortened_groups_end_where_the_model_does():
    config = sized_plant(60, 40, np.random.default_rng(0))[0]
    model = build_submodel(config, config.model.submodels[1])
    blocks = Disturbances.of(model.responses(400), model.gains.slope).blocks(np.ones(41))
    assert blocks.a.shape[1] == MOST_STATES
    ends, used = (powers(blocks.c, blocks.a, 400) @ blocks.b).sum(axis=0), blocks.places >= 0
    gains = model.gains.offset[blocks.places[used]]
    errors = np.linalg.norm(ends[used] - gains, axis=1) / np.linalg.norm(gains, axis=1)
    assert len(errors) == 60 and errors.max() < GAIN_ERROR / 2  # well within what the tuning allows for
