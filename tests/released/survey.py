"""The public names of whichever zonempc is installed, found as a user would find them.

Each survey takes `run`, which runs the command and returns its output and errors, and works in the
current directory. It yields one line for each name, and "X requires Y" for what users must supply.
"""

import dataclasses
import inspect
import json
import re
import socket
import tomllib
from pathlib import Path

import zonempc

from .running import controller, copy_unit, plant

REQUIRES = " requires "

TANK = """
import zonempc

class Tank(zonempc.Plant):
    states, inputs, outputs = ("y",), ("u", "d"), ("y",)
    parameters = {"gain": 1.0, "lag": 2.0, "leak": 0.0}

    def initial_state(self, u, p):
        return {"y": 10}

    def derivatives(self, x, u, p):
        return {"y": (10 + p["gain"] * (u["u"] - 2) + u["d"] - p["leak"] - x["y"]) / p["lag"]}
"""
TANK_CONFIG = """
sample_time = "1s"
cv.y = { range = [0, 20], low = 8, high = 12 }
mv.u = { range = [0, 5], max_move = 5, cost = -10 }
dv.d = { range = [-5, 5] }
steptest = { hold = "4s", duration = "80s", settle = "4s", amplitude = { u = 0.5, d = 0 } }
simulation = { plant = "tank.py:Tank", initial = { u = 2, d = 0 }, noise = { y = 0.01 } }

[[model.submodels]]
response.y = { u = { gain = 1, lags = [2] }, d = { gain = 1, lags = [2] } }
"""
STUDY = """
format = 1
config = "tank.toml"
every_cv = { zone_cost = 100, landing_slope = 5, landing_curvature = 5, error_penalty = 2 }
cv.y = { flow = 3, grades = [{ above = 12, premium = 2 }] }
designs.only = {}
scenarios.step = { duration = "6s", control_horizon = "1s", dv.d = [{ to = 1 }] }
uncertainty.gains.y.u = [-0.2, 0.1]
"""
# Two MVs that do nearly the same, a gain that changes sign, and too short a horizon.
POOR_DESIGN = """
sample_time = "1s"
cv = { a = { range = [0, 1], setpoint = 0.5 }, b = { range = [0, 1], setpoint = 0.9 } }
mv = { u = { range = [0, 1] }, v = { range = [0, 1] } }
tuning = { horizon = 10, moves = 2 }

[[model.submodels]]
at = { u = 0.2, v = 0.2, a = 0.5, b = 0.5 }
response.a = { u = { gain = 1, lags = [30] }, v = { gain = 1, lags = [2] } }
response.b = { u = { gain = 1, lags = [2] }, v = { gain = 1.001, lags = [2] } }

[[model.submodels]]
at = { u = 0.8, v = 0.8, a = 0.5, b = 0.5 }
response.a = { u = { gain = -1, lags = [2] }, v = { gain = 1, lags = [2] } }
response.b = { u = { gain = 1, lags = [2] }, v = { gain = 1, lags = [2] } }
"""
DEAD_DEVICE = """
[devices.dcs]
protocol = "opcua"
url = "opc.tcp://127.0.0.1:{port}"
security = "Basic256Sha256"
certificate = "{certificate}"
private_key = "{key}"
server_certificate = "{certificate}"
simulated = true

[dv.ambient]
range = [0, 40]
read = {{ device = "dcs", namespace = "urn:example", node = "s=Ambient" }}
"""


def breaks(released, found):
    """What has gone, and what users of a released name must now supply."""
    released, found = set(released), set(found)
    gone = [f"gone: {line}" for line in released - found if REQUIRES not in line]
    demands = [line for line in found - released if REQUIRES in line]
    return sorted(gone + [f"new: {line}" for line in demands if line.partition(REQUIRES)[0] in released])


def _signature(name, function):
    yield name
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for index, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name}({'*' if each.kind is each.VAR_POSITIONAL else '**'})"
            continue
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}({each.name}) at position {index}"
        if each.default is each.empty:
            yield f"{name}{REQUIRES}{each.name}"
        else:
            yield f"{name}({each.name}={each.default!r})"


def python(run):
    instances = {"ConfigError": zonempc.ConfigError("a mistake")}
    for name in zonempc.__all__:
        thing = getattr(zonempc, name)
        yield from _signature(name, thing)
        if not inspect.isclass(thing):
            continue
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for attribute in {*dir(instances.get(name, thing)), *fields} - {*dir(Exception)}:
            if not attribute.startswith("_"):
                member, path = getattr(thing, attribute, None), f"{name}.{attribute}"
                yield from _signature(path, member) if inspect.isfunction(member) else [path]
    yield from (f"Plant{REQUIRES}{method}" for method in zonempc.Plant.__abstractmethods__)
    if issubclass(zonempc.ConfigError, ValueError):
        yield "ConfigError is a ValueError"


def commands(run, *words):
    """From `--help`, which should be given a wide terminal."""
    name = " ".join(["zonempc", *words])
    text = re.sub(r"\x1b\[[\d;]*m", "", run(*words, "--help")[0])
    yield name
    for title, box in re.findall(r"(?s)[╭┌]─ (.+?) ─.*?\n(.*?)[╰└]", text):
        entries = re.findall(r"(?m)^│ (\*?) {0,5}([^\s*].*)", box)
        for index, (mark, entry) in enumerate(entries):
            first, second, *_ = entry.split()
            if title == "Commands":
                yield from commands(run, *words, first)
                continue
            label = f"argument {index + 1}" if title == "Arguments" else first
            yield f"{name} {label}"
            if mark:
                yield f"{name}{REQUIRES}{label}"
            if title != "Arguments":
                switch = re.fullmatch("<bool>|[A-Z][a-z]+", second)  # with no type, its help comes next
                yield f"{name} {label} {'is a switch' if switch else 'takes a value'}"
                if "|" in second:
                    yield from (f"{name} {label} {choice}" for choice in second.strip("<>[]").split("|"))


def _schema(node, root, path, *, given):
    """The keys and choices of a JSON Schema. `given` says that the user writes it, rather than reads it."""
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        target = root
        for step in node["$ref"].split("/")[1:]:
            target = target[step]
        yield from _schema(target, root, path, given=given)
    properties = node.get("properties", {})
    # The kinds of device, loop and tag stand at the same place, and each has its own keys.
    for key in ("protocol", "law"):
        if "const" in properties.get(key, {}):
            path += f"<{properties[key]['const']}>"
    if "device" in properties and given:
        path += "".join(f"<{key}>" for key in ("table", "node", "channel") if key in properties)
    yield path
    choices = [node["const"]] if "const" in node else node.get("enum", [])
    yield from (f"{path} = {json.dumps(choice)}" for choice in choices)
    if given:
        yield from (f"{path}{REQUIRES}{key}" for key in node.get("required", []))
    children = [(f"{path}.{key}", child) for key, child in properties.items()]
    children += [(path, child) for key in ("anyOf", "oneOf", "allOf") for child in node.get(key, [])]
    children += [(f"{path}.*", node.get("additionalProperties")), (f"{path}[]", node.get("items"))]
    for place, child in children:
        yield from _schema(child, root, place, given=given)


def configuration(run):
    """From the published JSON Schema, which another test keeps in step with the loader."""
    (file,) = (Path(zonempc.__file__).parents[1] / "docs").rglob("config.schema.json")
    root = json.loads(file.read_text("utf-8"))
    for line in _schema(root, root, "config", given=True):
        # A tag may stand in some thirty places. Its keys are listed once, and only its kinds at each place.
        place, kind, rest = re.fullmatch(r"(.*?)(?:(<table>|<node>|<channel>)(.*))?", line).groups()
        yield from (place + kind, f"tag{kind}{rest}") if kind else [line]


def _keys(data, path):
    yield path
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _keys(value, f"{path}.{key}")
    elif isinstance(data, list):
        for item in data:
            if isinstance(item, dict | list):
                yield from _keys(item, f"{path}[]")


def _json(run, *arguments):
    return _keys(json.loads(run(*arguments, "--json")[0]), f"{arguments[0]} --json: ")


def _columns(label, file):
    return (f"{label}: {name}" for name in Path(file).read_text("utf-8").splitlines()[0].split(","))


def outputs(run):
    """The JSON keys and CSV columns of the everyday commands."""
    zone, *others = (copy_unit(unit, Path()) for unit in ("zone", "smlp", "gpc", "pole-placement"))
    config, data = zone / "unit.toml", ("--data-dir", zone / "data")
    Path("poor.toml").write_text(POOR_DESIGN)
    for path in (config, "poor.toml", *(folder / "unit.toml" for folder in others)):
        yield from _json(run, "check", path)
    yield from _json(run, "credential", "list", config)
    yield from _json(run, "simulate", config, "--out", "simulated.csv")
    yield from _columns("simulate --out", "simulated.csv")
    Path("other.toml").write_text(config.read_text().replace("max_move = 0.02", "max_move = 0.001"))
    yield from _json(run, "replay", *data, "--with", "other.toml", "--out", "replayed.csv")
    yield from _columns("replay --out", "replayed.csv")
    for flags in ([], ["--all"], ["--events"]):
        run("export", *data, *flags, "--out", "exported.csv")
        yield from _columns(" ".join(["export", *flags]), "exported.csv")


def studies(run):
    """The same for the commands that build and assess models."""
    for name, text in {"tank.py": TANK, "tank.toml": TANK_CONFIG, "study.toml": STUDY}.items():
        Path(name).write_text(text)
    record, holdout = "steps/point-1.csv", ("--holdout", 0.3)
    yield from _json(run, "steptest", "tank.toml", "--simulate", "--out", "steps")
    yield from _columns("steptest --out", record)
    signals = "--inputs", "u", "--outputs", "y"
    yield from _json(run, "identify", record, *signals, *holdout, "--predictions", "free.csv")
    yield from _columns("identify --predictions", "free.csv")
    fit = "fit", "tank.toml", record, "--free", "gain,lag"
    yield from _json(run, *fit, *holdout, "--test", "leak")
    yield from _json(run, *fit, "--structure", "plain:leak=0", "--structure", "leaky:leak")
    yield from _json(run, "assess", "study.toml")


def examples(run):
    """Each example that `init` offers and copies, and each built-in plant that then runs."""
    for name in re.findall(r"[\w-]+", run("init", "?", code=2)[1].partition("choose from")[2]):
        if name == "bsm1":  # came after the first release, and its package takes a minute to start
            continue
        run("init", name, name)
        config = Path(name, f"{name}.toml")
        text = config.read_text("utf-8")
        yield f"example {name}"
        settings = tomllib.loads(text)
        kept = {key: settings["simulation"].get(key) for key in ("plant", "scenario")}
        text = re.sub(r'(?m)^duration = ".*?"', f'duration = "{settings["sample_time"]}"', text)
        config.write_text(text, "utf-8")
        run("simulate", config, "--json")
        yield f"plant {kept['plant']}"
        if kept["scenario"]:
            yield f"plant {kept['plant']}, scenario {kept['scenario']}"


def _metrics(client):
    for family in client.metrics():
        if family.name.startswith("zonempc_"):
            yield f"{family.type} {family.name}"
            for sample in family.samples:
                yield f"metric {sample.name}{{{','.join(sorted(sample.labels))}}}"
                for label in sample.labels.keys() & {"mode", "phase", "status", "reason", "limit", "at"}:
                    yield f"metric {sample.name}{{{label}={sample.labels[label]}}}"


def _described(api):
    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            yield (route := f"{method.upper()} {path}")
            for each in operation.get("parameters", []):
                yield f"{route} ?{each['name']}"
                if each.get("required"):
                    yield f"{route}{REQUIRES}?{each['name']}"
            if operation.get("requestBody", {}).get("required"):
                yield f"{route}{REQUIRES}a body"
            for part, body in {"request": operation.get("requestBody", {}), **operation["responses"]}.items():
                schema = body.get("content", {}).get("application/json", {}).get("schema")
                yield from _schema(schema, api, f"{route} {part}: ", given=part == "request")


def _answered(client, token):
    change = {"name": "steam", "settings": {"high": 2.9}}
    reads = "state", "trends?name=top&name=steam&samples=3", "events?audit=true&count=5", "session"
    client.ask("login", token=token)
    yield "POST /api/v1/login answers"
    for path in ("/", "/metrics", "/healthz", "/api/v1/openapi.json", *(f"/api/v1/{r}" for r in reads)):
        client.get(path).raise_for_status()
        yield f"GET {path} answers"
    yield from _keys(client.get("/healthz").json(), "GET /healthz 200: ")
    for route, body in {
        "preview": change,
        "changes": change | {"note": "a note", "expected": {"high": None}},
        "mode": {"mode": "advisory", "note": "a note", "expected": "control"},
        "reload": {},
        "logout": {},
    }.items():
        client.ask(route, **body)
        yield f"POST /api/v1/{route} answers"


def served(run):
    """Routes and metrics, and the two commands that need a plant on a socket."""
    zone, gpc = Path("zone"), Path("gpc")
    for folder in (zone, gpc):
        copy_unit(folder.name, Path())
        (folder / "data").rename(folder / "unused")
    token = run("credential", "add", zone / "unit.toml", "surveyor", "--role", "engineer")[0].strip()
    with plant(zone):
        yield from _json(run, "probe", zone / "unit.toml")
        with controller(zone) as (client, wait):
            wait(3)
            yield from _metrics(client)
            yield from _described(client.get("/api/v1/openapi.json").json())
            yield from _answered(client, token)
    yield from _columns("plant --out", zone / "plant.csv")

    # Some metrics need an adaptive law, a certificate or an alarm. The port is held, and never answers.
    keys = tomllib.loads(run("certificate", gpc.absolute(), "--host", "localhost")[0])
    with plant(gpc), socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        files = {"certificate": Path(keys["certificate"]).name, "key": Path(keys["private_key"]).name}
        device = DEAD_DEVICE.format(port=dead.getsockname()[1], **files)
        (gpc / "more.toml").write_text((gpc / "unit.toml").read_text() + device)
        with controller(gpc, "more.toml") as (client, wait):
            wait(3)
            yield from _metrics(client)


SURVEYS = {
    each.__name__: each for each in (python, commands, configuration, outputs, studies, examples, served)
}
