"""FMUs of FMI 2 and 3, built here from tank_fmu.c. The tank's time constant is area / drain."""

import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from math import exp
from pathlib import Path
from zipfile import ZipFile

import fmpy
import pytest

import zonempc
from controller.settings.loader import parse_config
from sim_plant.plant import PlantError, Trip
from zonempc._plants import make_simulator

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="needs gcc on Linux"
)

SOURCE, HEADERS = Path(__file__).with_name("tank_fmu.c"), Path(fmpy.__file__).with_name("c-code")
VARIABLE_STEP = 'canHandleVariableCommunicationStepSize="true"'
# Name, reference, type in FMI 2 and in FMI 3, causality, variability, start.
VARIABLES = [
    ("tank.area", 2, "Real", "Float64", "parameter", "fixed", "120"),
    ("drain", 3, "Real", "Float64", "parameter", "tunable", "1"),
    ("tank.level", 4, "Real", "Float64", "output", "continuous", None),
    ("open", 5, "Boolean", "Boolean", "input", "discrete", "true"),
    ("steps", 6, "Integer", "Int32", "local", "discrete", None),
    ("unused", 7, "Real", "Float64", "output", "continuous", None),
    ("label", 8, "String", "String", "local", "discrete", None),
]
SCALARS = [(f"u[{n + 1}]", n, "Real", None, "input", "continuous", n + 1) for n in (0, 1)]
ARRAY = '<Float64 name="u" valueReference="0" causality="input" start="1 2"><Dimension start="2"/></Float64>'


def description(version, kind, experiment):
    lines = [ARRAY] if version == 3 else []
    for name, reference, old, new, causality, variability, start in VARIABLES + SCALARS * (version == 2):
        keys = (
            f'name="{name}" valueReference="{reference}" causality="{causality}" variability="{variability}"'
        )
        start = f'start="{start}"' if start else ""
        scalar = f"<ScalarVariable {keys}><{old} {start}/></ScalarVariable>"
        lines.append(scalar if version == 2 else f"<{new} {keys} {start}/>")
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="tank"
        {"guid" if version == 2 else "instantiationToken"}="1">
        <{kind} modelIdentifier="tank"/><DefaultExperiment startTime="100" {experiment}/>
        <ModelVariables>{"".join(lines)}</ModelVariables><ModelStructure/></fmiModelDescription>"""


@cache
def binary(version, step):
    declared = re.findall(r"FMI\d_Export +\w+ +(\w+);", (HEADERS / f"fmi{version}Functions.h").read_text())
    absent = [name for name in declared if f"{name}(" not in SOURCE.read_text()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rest.c").write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in absent))
        flags = ["-shared", "-fPIC", f"-DFMI={version}", f"-DSTEP={step}", f"-I{HEADERS}"]
        subprocess.run(["gcc", *flags, SOURCE, "rest.c", "-lm", "-o", "tank.so"], cwd=folder, check=True)
        return Path(folder, "tank.so").read_bytes()


@pytest.fixture(params=[2, 3], ids=["fmi2", "fmi3"])
def fmu(request, tmp_path, monkeypatch):
    """Writes the FMU. Afterwards, nothing may be left in the folder for temporary files."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(tmp_path)
    version = request.param

    def write(kind=f"CoSimulation {VARIABLE_STEP}", experiment="", step=0, platform=None, library=None):
        platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
        with ZipFile(tmp_path / "tank.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", description(version, kind, experiment))
            archive.writestr(f"binaries/{platform}/tank.so", library or binary(version, step))

    write()
    write.version = version
    yield write
    assert list(scratch.iterdir()) == []
    assert Path.cwd() == tmp_path


def config(**simulation):
    channel = {"gain": 1, "lags": [120]}
    model = {"at": {"tank.level": 3, "u[1]": 1, "u[2]": 2}}
    model["response"] = {"tank.level": {"u[1]": channel, "u[2]": channel}}
    return {
        "format": 1,
        "sample_time": "30s",
        "tuning": {"method": "rules"},
        "cv": {"tank.level": {"range": [0, 10], "setpoint": 3}},
        "mv": {"u[1]": {"range": [0, 4]}},
        "dv": {"u[2]": {"range": [0, 4]}},
        "model": {"time_unit": "s", "submodels": [model]},
        "simulation": {"plant": "tank.fmu", **simulation},
    }


def run(spans, extra=None, **simulation):
    """The true values after each span."""
    simulator = make_simulator(parse_config(config(**simulation) | (extra or {})), Path())
    try:
        return [simulator.advance(span) or simulator.truth() for span in spans]
    finally:
        simulator.close()


def at(time, values):
    return {"at": f"{time}s", "set": values}


def test_it_starts_from_the_fmus_own_values_unless_given_others(fmu):
    assert run([60]) == [{"tank.level": 3, "u[1]": 1, "u[2]": 2, "open": 1}]
    [found] = run([0], initial={"u[2]": 5, "open": 0}, parameters={"drain": 2})
    assert found["tank.level"] == 2.5


def test_it_follows_the_closed_form_through_changes_of_an_input_and_a_parameter(fmu):
    events = [at(7, {"u[2]": 3}), at(67, {"drain": 2})]
    first, second = run([67, 15], events=events, parameters={"tank.area": 60})
    assert first["tank.level"] == pytest.approx(4 - exp(-1))
    assert second["tank.level"] == pytest.approx(2 + (2 - exp(-1)) * exp(-0.5))


@pytest.mark.parametrize(("experiment", "step"), [('stepSize="0.1"', 0.1), ("", 30)])
def test_a_fixed_step_is_kept_however_time_is_divided(fmu, experiment, step):
    fmu("CoSimulation", experiment, step)
    dvs = {"dv": config()["dv"] | {"steps": {"range": [0, 1e4]}}}
    found = run([30 / 7] * 28, dvs, events=[at(0, {"u[2]": 3})])
    assert [row["steps"] for row in found[6::7]] == [round(n * 30 / step) for n in (1, 2, 3, 4)]
    assert found[-1]["tank.level"] == pytest.approx(4 - exp(-1))


def test_the_controller_rejects_a_disturbance_in_it(fmu):
    result = zonempc.simulate(config(duration="20min", events=[at(60, {"u[2]": 2.5})]))
    assert result.uncontrolled["tank.level"][-1] == pytest.approx(3.5 - 0.5 * exp(-19 / 2))
    assert (result["tank.level"][-1], result["u[1]"][-1]) == pytest.approx((3, 0.5), abs=0.01)


def test_its_request_to_end_is_a_trip(fmu):
    with pytest.raises(Trip, match="tripped after 60 s: the FMU ended the simulation"):
        run([30] * 3, events=[at(0, {"u[2]": 60})])  # 61 - 58 exp(-t / 120) passes 20 at 42 s


@pytest.mark.parametrize(
    ("built", "simulation", "message"),
    [
        ({"kind": "ModelExchange"}, {}, "is for model exchange only; export it for co-simulation"),
        ({"platform": "win64"}, {}, r"has no binary for this platform \(.*\), only for win64"),
        ({"library": b"rubbish"}, {}, "failed to start: Failed to load"),
        ({"kind": "CoSimulation", "experiment": 'stepSize="7"'}, {}, "takes fixed steps of 7 s"),
        ({}, {"parameters": {"drain": 0}}, "tank.level is inf at 100 s"),
        (
            {},
            {"events": [at(10, {"u[2]": -1})]},
            r"failed in the step from 110 s: fmi.DoStep .*\nThe FMU says: the feed runs backwards",
        ),
    ],
)
def test_a_fault_of_the_fmu_is_explained(fmu, built, simulation, message):
    fmu(**built)
    with pytest.raises(PlantError, match=rf"tank\.fmu: {message}"):
        run([30], **simulation)


def test_a_damaged_or_missing_file_and_a_missing_fmpy_are_explained(fmu, monkeypatch):
    with pytest.raises(zonempc.ConfigError, match=r'no file .*did you mean "tank\.fmu"'):
        run([], plant="tanks.fmu")
    Path("tank.fmu").write_bytes(Path("tank.fmu").read_bytes()[:900])
    with pytest.raises(PlantError, match="cannot be read as an FMU: File is not a zip file"):
        run([])
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(PlantError, match=r"pip install .zonempc\[fmu\]"):
        run([])


def test_check_reads_the_names_and_runs_none_of_its_code(fmu):
    fmu(library=b"rubbish")
    assert any("Only the names" in each.text for each in zonempc.check(config()).findings)
    with pytest.raises(zonempc.ConfigError, match=r'area": is fixed once the FMU has started'):
        zonempc.check(config(events=[at(1, {"tank.area": 1})]))
    with pytest.raises(zonempc.ConfigError, match=r"dv\.zzz: .*choose from .*tank\.level., unused"):
        run([], {"dv": config()["dv"] | {"zzz": {"range": [0, 1]}}})
