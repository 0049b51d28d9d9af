"""Model against closed-form step responses, scipy and python-control."""

import html
import sys

import control
import numpy as np
import pytest
from scipy import signal

from controller.settings.errors import ConfigError, InputError
from zonempc._model import Model

CHANNELS = {
    "lag": {"gain": 12.8, "lags": [16.7], "delay": 1.0},
    "fractional": {"gain": -2e-6, "lags": [10.0], "delay": 3.14159},
    "two lags": {"gain": 2.0, "lags": [10.0, 4.0], "delay": 2.71828},
    "equal lags": {"gain": 2.0, "lags": [5.0, 5.0, 5.0], "delay": 4.0},
    "inverse": {"gain": 1.0, "lags": [10.0, 3.0], "leads": [-4.0], "delay": 0.7},
    "lead-lag": {"gain": 1.0, "lags": [10.0], "leads": [25.0], "delay": 2.0},
    "small lead": {"gain": -220.0, "lags": [190.0], "leads": [10.0], "delay": 31.0},
    "swinging": {"num": [3.0], "den": [25.0, 2.0, 1.0], "delay": 6.0},
    "integrator": {"num": [0.05], "den": [1.0, 0.0], "delay": 2.5},
    "level": {"num": [-1.0, 0.1], "den": [8.0, 1.0, 0.0], "delay": 1.0},
    "pure delay": {"gain": 3.0, "delay": 5.0},
    "stiff": {"gain": 3e5, "lags": [2000.0, 1.0], "delay": 12.0},
    "no delay": {"gain": 2.0, "lags": [10.0, 4.0]},
    "no delay, direct": {"gain": 2.0, "lags": [10.0], "leads": [3.0]},
}


def model_of(response, **more):
    return Model({"time_unit": "min", "submodels": [{"response": response}], **more})


def expected(channel, times):
    num, den = channel.get("num", [channel.get("gain")]), channel.get("den", [1.0])
    for lead in channel.get("leads", []):
        num = np.polymul(num, [lead, 1])
    for lag in channel.get("lags", []):
        den = np.polymul(den, [lag, 1])
    late = np.asarray(times) - channel.get("delay", 0)
    if len(den) == 1:
        return num[0] * (late >= -1e-9)
    return np.array([signal.step((num, den), T=[0, max(t, 1e-12)])[1][1] * (t >= -1e-9) for t in late])


def assert_near(found, wanted, share=1e-6):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=share * np.abs(wanted).max())


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("library", ["to_control", "to_scipy"])
def test_a_channel_survives_the_round_trip(name, library):
    channel, times = CHANNELS[name], np.append(np.linspace(0.03, 60, 23), 900)
    model = model_of({"y": {"u": channel}})
    back = Model.from_system(getattr(model, library)(), inputs=["u"], outputs=["y"], at={"u": 0, "y": 0})
    assert back.time_unit == "min"
    for each in (model, back):
        assert_near(each.step_response(times)["y", "u"], expected(channel, times))
    assert back.to_pandas()["delay"][0] == pytest.approx(channel.get("delay", 0), abs=1e-4)


def test_one_named_system_holds_every_channel_with_its_dead_time():
    names = {"y": {"u": "lag", "v": "two lags"}, "z": {"v": "level", "w": "lead-lag"}}
    model = model_of({y: {u: CHANNELS[name] for u, name in row.items()} for y, row in names.items()})
    system = model.to_control(sample_time="42s")
    assert (system.input_labels, system.output_labels, system.dt) == (["u", "v", "w"], ["y", "z"], 0.7)
    times = 0.7 * np.arange(40)
    steps, back = control.step_response(system, times).outputs, Model.from_system(system)
    assert (back.inputs, back.outputs) == (model.inputs, model.outputs)
    for i, y in enumerate("yz"):
        for j, u in enumerate("uvw"):
            wanted = expected(CHANNELS[names[y][u]], times) if u in names[y] else 0 * times
            assert_near(steps[i, j], wanted)
            assert_near(back.step_response(times)[y, u], wanted)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2], [40, 14, 1]),
        control.ss(control.tf([2], [40, 14, 1])),
        control.zpk([], [-0.1, -0.25], 0.05),
        control.tf([2], [40, 14, 1]).sample(0.5),
        control.ss(control.tf([2], [40, 14, 1])).sample(0.5),
        signal.lti([2], [40, 14, 1]),
        signal.lti([], [-0.1, -0.25], 0.05),
        signal.lti([2], [40, 14, 1]).to_ss().to_discrete(0.5),
    ],
)
@pytest.mark.parametrize("delay", [0, 1.3])
def test_every_form_of_a_system_gives_the_same_model(system, delay):
    model, times = Model.from_system(system, ["u"], ["y"], delays={"u": delay}), np.linspace(0, 50, 8)
    assert_near(
        model.step_response(times)["y", "u"], expected(CHANNELS["no delay"] | {"delay": delay}, times)
    )
    assert not model.to_dict()["submodels"][0].get("state_space", {}).get("discrete")


def test_a_common_denominator_does_not_spread_its_integrator():
    model = model_of({"y": {"u": CHANNELS["lag"], "v": CHANNELS["level"]}, "z": {"u": CHANNELS["no delay"]}})
    back, times = Model.from_system(control.tf(model.to_control(sample_time=1))), np.linspace(0, 200, 11)
    assert list(back.to_pandas()["integrating"]) == [False, True, False]
    assert_near(back.step_response(times)["z", "u"], expected(CHANNELS["no delay"], times), 1e-5)


def test_powers_of_z_are_a_dead_time():
    pole = np.exp(-2 / 10)
    model = Model.from_system(control.tf([3 * (1 - pole)], [1, -pole, 0, 0, 0], 2), ["u"], ["y"])
    [row] = model.to_pandas().itertuples()
    assert (row.gain, *row.lags, row.delay) == pytest.approx((3, 10, 6))


def test_a_coupled_system_keeps_its_responses_beside_dead_times():
    random = np.random.default_rng(1)
    a = random.normal(size=(6, 6)) - 4 * np.eye(6)
    system = control.ss(a, random.normal(size=(6, 2)), random.normal(size=(2, 6)), [[0, 1], [0, 0]])
    times = np.linspace(0, 4, 41)
    model = Model.from_system(system, ["u", "v"], ["y", "z"], delays=[[2, 2], [2, 2]])
    assert_near(model.step_response(times + 2).values, control.step_response(system, times).outputs)


def test_a_discrete_system_without_a_continuous_twin_warns():
    with pytest.warns(UserWarning, match="reduced; the worst, u to y"):
        model = Model.from_system(control.tf([1], np.poly([0.9, -0.3]), 1), ["u"], ["y"])
    assert model.to_pandas()["gain"][0] == pytest.approx(1 / 0.13, rel=0.01)


@pytest.mark.parametrize(
    ("system", "more", "message"),
    [
        (control.tf([1], [1, -0.5], True), {}, "no sample time"),
        (control.tf([1], [1, -1.5], 1), {}, "unstable"),
        (control.tf([1], [1, -1]), {}, "unstable"),
        (control.tf([1, 0, 0], [1, 1]), {}, "improper"),
        (control.tf([1], [1, 1]), {"inputs": ["u", "v"]}, "has 1 inputs"),
        (control.tf([1], [1, 1]), {"delays": {"x": 1}}, "delays must be"),
        (control.tf([1], [1, 1]), {"delays": -1}, "0 or more"),
        (control.tf([1], [1, 1]), {"at": {"x": 1}}, "names 'x'"),
        (control.tf([1], [1, 1]), {"time_unit": "days"}, "time_unit"),
    ],
)
def test_a_wrong_system_is_refused(system, more, message):
    with pytest.raises(InputError, match=message):
        Model.from_system(system, **{"inputs": ["u"], "outputs": ["y"]} | more)


def test_a_blend_asks_which_submodel():
    subs = [
        {"name": name, "at": {"u": gain}, "response": {"y": {"u": {"gain": gain, "lags": [2]}}}}
        for name, gain in (("low", 1), ("high", 3))
    ]
    model = Model({"submodels": subs})
    with pytest.raises(InputError, match="submodel='low' or submodel='high'"):
        model.to_control()
    assert model.to_control(submodel="high").dcgain() == pytest.approx(3)
    assert model.to_control(submodel=0).dcgain() == pytest.approx(1)


def test_a_stored_discrete_submodel_needs_its_sample_time():
    space = {"inputs": ["u"], "outputs": ["y"], "a": [[0.5]], "b": [[1]], "c": [[1]], "discrete": True}
    model = Model({"submodels": [{"state_space": space}]})
    with pytest.raises(InputError, match="sample_time="):
        model.to_scipy()
    assert model.to_scipy(sample_time=3).dt == 3
    assert model.step_response([0, 3, 6], sample_time=3)["y", "u"] == pytest.approx([0, 1, 1.5])
    assert "samples" in model._repr_html_()


def test_a_file_comes_back_as_it_was_and_mistakes_are_named(tmp_path):
    model = model_of({"y": {"u": CHANNELS["lag"]}})
    model.save(tmp_path / "m.json")
    model.to_dict()["submodels"].clear()
    assert Model.load(tmp_path / "m.json").to_dict() == model.to_dict()
    with pytest.raises(ConfigError, match=r"response\.y\.u\.lag: unknown key"):
        model_of({"y": {"u": {"gain": 1, "lag": [1]}}})
    with pytest.raises(ConfigError, match="upgrade"):
        model_of({}, format=2)


def test_names_stay_text_in_a_notebook():
    drawing = model_of({"<b>y": {'"><script>': CHANNELS["level"]}})._repr_html_()
    page = html.unescape(drawing.split('"')[1])
    assert "<svg" in page and "&lt;b&gt;y" in page and "<script>" not in page + drawing


def test_a_dotted_name_comes_back():
    with pytest.warns(UserWarning, match="TC1_PV"):
        system = model_of({"TC1.PV": {"u": CHANNELS["lag"]}}).to_control()
    assert Model.from_system(system, outputs=["TC1.PV"]).outputs == ["TC1.PV"]


@pytest.mark.parametrize("package", ["control", "pandas"])
def test_an_absent_package_is_named(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"zonempc\[{package}\]"):
        getattr(model_of({"y": {"u": CHANNELS["lag"]}}), f"to_{package}")()
