import json
import tomllib

import pytest

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.settings.loader import load_config
from controller.workbench.review.report import render
from controller.workbench.review.zone_mpc_tables import tables
from tests.support.loops import configure, lag
from zonempc._examples import example_path

SMALL = """
sample_time = "1s"
cv.y = { range = [0, 10], high = 5 }
cv.alone = { range = [0, 10] }
mv.u = { range = [0, 5] }
[[model.submodels]]
response.y.u = { gain = 2, lags = [3] }
"""


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
        return tmp_path / "plant.toml"

    return written


def test_the_text_is_the_tuning_as_toml_with_the_findings_first(check, write):
    path = write(SMALL + 'name = "line\\u2028break"')
    code, out, _ = check(path)
    assert code == 0
    assert tomllib.loads(out) == tomllib.loads(ZoneMpc(load_config(path)).tuning_toml())
    assert out.index("# Warning: No MV has a lasting effect on alone") < out.index("# GAINS")


def test_json(check):
    code, out, _ = check(example_path("column"), "--json", "--full")
    result = json.loads(out, parse_constant=pytest.fail)
    assert code == 0
    assert list(result) == ["valid", "name", "cv", "mv", "dv", "submodels", "derived", "review"]
    first = result["review"]["submodels"][0]
    assert first["gains"]["top"] == pytest.approx({"reflux": 12.8, "steam": -18.9, "feed": 3.8})
    assert first["relative_gains"]["top"]["reflux"] == pytest.approx(2.009, abs=1e-3)
    assert first["margins"]["cvs"] == ["top", "bottom"]


def test_a_model_without_any_gain_and_a_horizon_of_one(check, write, tmp_path):
    path = write(SMALL.replace("gain = 2", "gain = 0") + "[tuning]\nhorizon = 1")
    code, out, _ = check(path, "--json", "--report", tmp_path / "review.html")
    assert code == 0
    assert json.loads(out, parse_constant=pytest.fail)["review"]["submodels"][0]["rank"] == 0


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ('plant = "activated-sluge"', "activated-sludge"),
        ('plant = "activated-sludge"', "cv.y: not an output of the simulated plant"),
        ('events = [{ at = "1s", set = { uu = 1 } }]', "uu"),
    ],
)
def test_mistakes_under_simulation(check, write, simulation, message):
    code, out, error = check(write(f"{SMALL}[simulation]\n{simulation}"), "--json")
    assert code == 2
    assert message in error
    assert json.loads(out)["valid"] is False


def test_a_users_plant_is_not_run(check, write, tmp_path):
    (tmp_path / "own.py").write_text("open(__file__ + '.ran', 'w').close()")
    code, out, _ = check(write(f'{SMALL}[simulation]\nplant = "own.py:Own"'))
    assert code == 0
    assert "[simulation] was not checked against own.py:Own" in out
    assert not (tmp_path / "own.py.ran").exists()


def test_the_report_needs_no_network_and_keeps_names_as_text(check, write, tmp_path):
    path = write(SMALL + 'name = "<img src=x>"')
    assert check(path, "--report", tmp_path / "review.html")[0] == 0
    page = (tmp_path / "review.html").read_text(encoding="utf-8")
    assert "No MV has a lasting effect on alone" in page
    assert "Step responses" in page
    assert "<script src" not in page
    assert "<img src=x>" not in page


def test_the_report_replaces_no_input(check, tmp_path):
    for source in example_path("activated-sludge").parent.glob("activated-sludge.*"):
        (tmp_path / source.name).write_bytes(source.read_bytes())
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for target in (*before, tmp_path / "absent" / "review.html"):
        code, _, error = check(tmp_path / "activated-sludge.toml", "--report", target)
        assert code == 2
        assert "cannot write" in error
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_wide_sparse_model_is_shown_by_its_channels(review):
    response = {f"y{i}": {f"u{i % 12}": lag(i + 1)} for i in range(70)}
    result = review(configure({cv: {} for cv in response}, {f"u{i}": {} for i in range(12)}, response))
    lines = [line.split() for table in tables(result, 60) for line in table.lines()]
    assert ["y13", "u1", "14"] in lines
    assert "first 60 rows are shown" in " ".join(table.legend for table in tables(result, 60))
    page = render(result, [])
    assert page.count('class="plotly-graph-div"') == 1 + 6  # the map, and twelve CVs to a figure
