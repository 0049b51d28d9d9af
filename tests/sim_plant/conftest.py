import pytest

from controller.settings.loader import parse_config
from zonempc._plants import make_simulator


@pytest.fixture
def build(tmp_path):
    """A simulator for `level` (CV), `valve` (MV) and `feed` (DV), at 2, 1 and 3. Model time is in min."""

    def simulator(submodel=None, **simulation):
        submodel = submodel or {"response": {"level": {"valve": {"gain": 1, "lags": [1]}}}}
        data = {
            "format": 1,
            "sample_time": "1min",
            "cv": {"level": {"range": [0, 10], "high": 5}},
            "mv": {"valve": {"range": [0, 10]}},
            "dv": {"feed": {"range": [0, 10]}},
            "model": {
                "time_unit": "min",
                "submodels": [{"at": {"level": 2, "valve": 1, "feed": 3}} | submodel],
            },
            "simulation": simulation,
        }
        return make_simulator(parse_config(data), tmp_path)

    return simulator
