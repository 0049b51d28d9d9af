"""Before the first step test, a configuration has no model."""

import pytest

from controller.settings.errors import ConfigError
from controller.settings.loader import has_model, load_config
from zonempc._plants import make_simulator

BARE = 'sample_time = "1s"\ncv.y1 = { range = [0, 10] }\nmv.v1 = { range = [0, 10] }\n'
MODEL = "[[model.submodels]]\nresponse.y1.v1 = { gain = 1, lags = [2] }\n"
NO_MODEL = ["", '[model]\ntime_unit = "min"\n', "[model]\nsubmodels = []\n", '[model]\nfile = "later.json"\n']


@pytest.fixture
def load(tmp_path):
    def load(text, need_model=False):
        (tmp_path / "a.toml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "a.toml", need_model=need_model)

    return load


@pytest.mark.parametrize("model", NO_MODEL)
def test_only_those_who_need_a_model_miss_it(load, model):
    assert not has_model(load(BARE + model))
    with pytest.raises(ConfigError, match="model"):
        load(BARE + model, need_model=True)


def test_a_model_that_is_there_is_loaded_and_checked(load, tmp_path):
    assert has_model(load(BARE + MODEL))
    (tmp_path / "later.json").write_text("{", encoding="utf-8")
    with pytest.raises(ConfigError, match="not valid JSON"):
        load(BARE + NO_MODEL[-1])


@pytest.mark.parametrize("text", [BARE.replace("[0, 10]", "[10, 0]", 1), BARE.replace("cv.y1", "dv.y1")])
def test_other_mistakes_are_still_reported_and_alone(load, text):
    with pytest.raises(ConfigError, match="cv") as caught:
        load(text)
    assert len(caught.value.problems) == 1


def test_a_rate_needs_its_time_unit_when_no_model_gives_it(load):
    rated = BARE + "mv.v2 = { range = [0, 10], max_rate = 6 }\n" + NO_MODEL[-1]
    with pytest.raises(ConfigError, match=r"model\.time_unit: is missing, and max_rate counts in it"):
        load(rated)
    assert load(rated + 'time_unit = "min"').max_moves("v2") == pytest.approx((0.1, 0.1))


def test_only_the_linear_plant_needs_the_model(load, tmp_path):
    plant = make_simulator(load(BARE + '[simulation]\nplant = "quadruple-tank"\n'), tmp_path)
    assert plant.measure()["y1"] > 0
    with pytest.raises(ConfigError, match=r"later\.json is missing"):
        make_simulator(load(BARE + NO_MODEL[-1]), tmp_path)


def test_a_model_file_that_no_longer_fits_does_not_bar_the_way_to_a_new_one(load, tmp_path, caplog):
    stale = '{"time_unit": "min", "submodels": [{"response": {"y1": {"old": {"gain": 1, "lags": [2]}}}}]}'
    (tmp_path / "later.json").write_text(stale, encoding="utf-8")
    config = load(BARE + NO_MODEL[-1])
    assert not has_model(config) and (config.model.time_unit, config.model.file) == ("min", "later.json")
    assert "The model is not used" in caplog.text and "old" in caplog.text
    with pytest.raises(ConfigError, match="old"):
        load(BARE + NO_MODEL[-1], need_model=True)
