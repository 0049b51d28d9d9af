"""`zonempc import`, against closed-form step responses."""

import json

import numpy as np
import openpyxl
import pytest
from scipy import signal
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from zonempc._model import Model

# Wood and Berry's column: gain, lag and dead time in minutes.
COLUMN = {
    ("top", "reflux"): (12.8, 16.7, 1),
    ("top", "steam"): (-18.9, 21, 3),
    ("bottom", "reflux"): (6.6, 10.9, 7),
    ("bottom", "steam"): (-19.4, 14.4, 3),
}
OUTPUTS, INPUTS = ["top", "bottom"], ["reflux", "steam"]
NAMES = "--inputs", "reflux,steam", "--outputs", "top,bottom"
TIMES = np.arange(2.0, 121, 2)
STEPS = {key: k * (1 - np.exp(-np.maximum(TIMES - d, 0) / lag)) for key, (k, lag, d) in COLUMN.items()}
ROWS = [["CV", "MV", "Gain", "Tau [min]", "Dead time (min)"], *([*key, *own] for key, own in COLUMN.items())]
TITLES = "Gain", "Lag [min]", "Delay [min]"


def matrix(index, corner):
    return [[corner, *INPUTS], *([y, *(COLUMN[y, u][index] for u in INPUTS)] for y in OUTPUTS)]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def bring(cli, tmp_path):
    """Imports text, MATLAB variables or a file. Gives the model and the summary, or else the refusal."""

    def call(content, *flags, code=0):
        path, out = content, tmp_path / "model.json"
        if isinstance(content, dict):
            savemat(path := tmp_path / "given.mat", content)
        elif isinstance(content, str):
            (path := tmp_path / "given.csv").write_text(content, encoding="utf-8")
        found, printed, errors = cli("import", path, "--out", out, "--json", *flags)
        assert found == code and out.exists() == (code == 0), errors
        return errors if code else (Model.load(out), json.loads(printed))

    return call


def assert_is_column(model, tolerance=1e-6):
    assert (model.inputs, model.outputs) == (INPUTS, OUTPUTS)
    response = model.step_response(TIMES * {"s": 60, "min": 1}[model.time_unit])
    for key, steps in STEPS.items():
        np.testing.assert_allclose(response[key], steps, atol=tolerance)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (text(ROWS), ()),
        (text([ROWS[0], ["", "", "K/(kg/s)", "min", "min"], *ROWS[1:]]), ()),
        (text([["cv", "mv", "gain", "tau_min", "dead_time_min"], *ROWS[1:]]), ()),
        ("Column 7\n\n" + text(ROWS, ";").replace(".", ","), ()),
        (text([["output", "input", "K", "lag", "theta"], *ROWS[1:]], "\t"), ("--time-unit", "min")),
        (text([["CV", "MV", "K", "lag", "delay"], ["", "", "", "min", "min"], *ROWS[1:]]), ()),
        (text([ROWS[0], *([*row[:4], f"{60 * row[4]} s"] for row in ROWS[1:])]), ()),
        ("".join(text(matrix(i, title)) for i, title in enumerate(TITLES)), ()),
        ("\n".join(text([[title], *matrix(i, "")]) for i, title in enumerate(TITLES)), ()),
        ("".join(text(zip(*matrix(i, title), strict=True)) for i, title in enumerate(TITLES)), NAMES),
    ],
)
def test_a_table_of_gains(bring, content, flags):
    model, summary = bring(content, *flags)
    assert_is_column(model)
    assert not summary["warnings"]


def test_a_workbook_with_a_sheet_for_each_matrix(bring, tmp_path):
    book = openpyxl.Workbook()
    for index, title in enumerate(["Gain", "Lag (min)", "Dead time (min)"]):
        sheet = book.create_sheet(title)
        for row in matrix(index, None):
            sheet.append(row)
    book.save(tmp_path / "column.xlsx")
    assert_is_column(bring(tmp_path / "column.xlsx")[0])


def test_a_name_in_two_spellings_warns(bring):
    assert "'TOP' and 'top'" in bring(text(ROWS).replace("top", "TOP", 1))[1]["warnings"][0]


def test_an_integrating_gain_is_a_slope(bring):
    model, _ = bring("cv,mv,gain,lag,delay,ramp\nlevel,feed,0.5,,2,yes\n", "--time-unit", "min")
    assert model.step_response([1, 12])["level", "feed"] == pytest.approx([0, 5])


BY_TIME = np.column_stack([TIMES, *STEPS.values()]).round(4).tolist()
EVERY_2_MIN = "--sample-time", "2min"


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ([["time [min]", *(f"{y}:{u}" for y, u in COLUMN)], [0] * 5, *BY_TIME], ()),
        ([[f"{u} -> {y}" for y, u in COLUMN], *(row[1:] for row in BY_TIME)], EVERY_2_MIN),
        ([["time", *(f"{y}/{u}" for y, u in COLUMN)], ["min", *"KKKK"], *BY_TIME], ()),
        ([["Minutes", *"abcd"], *BY_TIME], NAMES),
        ([["CV", "top", "", "bottom", ""], ["MV", *INPUTS * 2], ["time [min]"], *BY_TIME], ()),
        ([["CV", "MV", *range(1, 61)], *([*key, *own] for key, own in STEPS.items())], EVERY_2_MIN),
        (
            [["CV", "MV", "sample", "value"]]
            + [[*key, n, each] for key, own in STEPS.items() for n, each in enumerate(own, 1)],
            EVERY_2_MIN,
        ),
    ],
)
def test_step_response_coefficients(bring, rows, flags):
    model, summary = bring(text(rows), *flags)
    assert_is_column(model, 0.01)
    assert not summary["warnings"]
    assert all(each["order"] == 1 and each["error"] < 1e-3 for each in summary["channels"])


@pytest.mark.parametrize("lag", [1e-9, 8])
def test_a_ramp_integrates(bring, lag):
    late = np.maximum(TIMES - 5, 0)
    steps = 0.03 * (late - lag * (1 - np.exp(-late / lag)))
    _, summary = bring(text([["t (min)", "level:feed"], *zip(TIMES, steps.round(4), strict=True)]))
    [channel] = summary["channels"]
    assert channel["integrating"] and channel["error"] < 0.005
    assert channel["gain"] == pytest.approx(0.03, rel=0.01)


def test_a_poor_reduction_and_a_short_response_warn(bring):
    ragged = 1 - np.exp(-TIMES / 9) + np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    rows = [["t [s]", "y:u", "y:v"], *zip(TIMES, ragged, 1 - np.exp(-TIMES / 100), strict=True)]
    model, summary = bring(text(rows))
    gap = np.abs(model.step_response(TIMES)["y", "u"] - ragged).max() / ragged.max()
    assert summary["channels"][0]["error"] == pytest.approx(gap, rel=1e-3)
    warnings = "\n".join(summary["warnings"])
    assert "u to y: the reduced step response is off" in warnings and "v to y has not settled" in warnings


def cells(make):
    array = np.empty((2, 2), object)
    for i, j in np.ndindex(2, 2):
        array[i, j] = np.array(make(*COLUMN[OUTPUTS[i], INPUTS[j]]), float)
    return array


DELAYS = np.array([[1, 3], [7, 3]])
FRACTIONS = {
    "num": cells(lambda k, lag, _: [0, k]),
    "den": cells(lambda k, lag, _: [lag, 1]),
    "ioDelay": DELAYS,
}
LABELS = {"InputName": np.array(INPUTS, object), "OutputName": np.array(OUTPUTS), "TimeUnit": "minutes"}
RATES = np.array([1 / lag for _, lag, _ in COLUMN.values()])
GAINS = np.array([k for k, _, _ in COLUMN.values()])
SPACE = (
    np.diag(-RATES),
    np.tile(np.eye(2), (2, 1)),
    np.kron(np.eye(2), [1, 1]) * GAINS * RATES,
    np.zeros((2, 2)),
)
SAMPLED = dict(zip("ABCD", signal.cont2discrete(SPACE, 0.5), strict=False))


@pytest.mark.parametrize(
    ("variables", "flags"),
    [
        (FRACTIONS, (*NAMES, "--time-unit", "min")),
        ({"plant": FRACTIONS | LABELS, "other": 3}, ()),
        ({"one": {"num": 1, "den": 2}, "two": FRACTIONS | LABELS}, ("--variable", "two")),
        (dict(zip("ABCD", SPACE, strict=True)) | LABELS | {"Ts": 0, "IODelay": DELAYS}, ()),
        (SAMPLED | LABELS | {"Ts": 0.5, "InputDelay": [2, 6], "IODelay": [[0, 0], [12, 0]]}, ()),
        (SAMPLED | {"delay": 2 * DELAYS}, (*NAMES, "--sample-time", "30s")),
    ],
)
def test_a_matlab_file(bring, variables, flags):
    assert_is_column(bring(variables, *flags)[0])


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (FRACTIONS, NAMES, "give --time-unit"),
        (FRACTIONS, ("--time-unit", "s"), "--inputs"),
        (FRACTIONS | LABELS, ("--time-unit", "s"), "its times are in min"),
        (FRACTIONS | LABELS | {"InternalDelay": 2}, (), "InternalDelay may hold dead times"),
        (SAMPLED | LABELS | {"Ts": -1}, (), "give --sample-time"),
        (SAMPLED | LABELS, (), "unstable"),
        (SAMPLED | LABELS | {"B": np.ones((3, 2))}, (), "B is 3 by 2, but must be 4 by 2"),
        ({"sys": MatlabObject(np.zeros((1, 1), [("x", object)]), "tf")}, (), "tfdata(sys)"),
        ({"x": 1}, (), "needs A, B and C"),
        ("MATLAB 7.3 MAT-file, Platform: PCWIN64", (), "'-v7'"),
        (text(ROWS).replace("21", "abc"), (), "row 3, column 4: 'abc' is not a number"),
        (text(ROWS).replace("21", "-21"), (), "row 3, column 4: a lag cannot be negative"),
        (text(ROWS).replace("16.7", "16,7"), (), "row 2, column 6"),
        (text(ROWS).replace(" [min]", ""), (), "give --time-unit"),
        (text([*ROWS, ROWS[1]]), (), "row 6, column 2: reflux to top is given twice"),
        ("cv;mv;gain\ny;u;1.234\n", (), "--decimal"),
        ("y:u\n1\n2\n3\n3\n3\n", (), "give --sample-time"),
        ("t [s],y:u\n1,1\n2,2\n3,3\n5,3\n6,3\n", (), "row 5, column 1: times must rise in even steps"),
        ("a,b\n1,2\n", (), "found no model"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cure(bring, content, flags, message):
    assert message in bring(content, *flags, code=2)


def test_the_input_is_never_overwritten(cli, tmp_path):
    (path := tmp_path / "column.csv").write_text(text(ROWS))
    assert cli("import", path, "--out", path)[0] == 2
    code, printed, _ = cli("import", path)
    assert code == 0 and "12.8" in printed and path.read_text() == text(ROWS)
