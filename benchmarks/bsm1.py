"""Control of BSM1, by its own protocol: python -m benchmarks.bsm1 [NAME...] [CHART.svg]"""

import logging
import os
import sys
from pathlib import Path

import numpy as np

from controller.live.cycle.modes import Mode
from controller.live.cycle.offline import OfflineLoop
from sim_plant.plants.bsm1 import Bsm1
from sim_plant.simulator import Simulator
from sim_plant.stepping import SteppedProcess
from zonempc._analysers import analyser_settings
from zonempc._examples import example_path
from zonempc._library.sources import resolve

EXAMPLE, FORTNIGHT = example_path("bsm1"), 14 * 96  # samples


def default_pi(readings):
    return {}


class Cascade:
    """A PI loop from the ammonia in tank 5 to the oxygen's set-point, with the nitrate's fixed."""

    def __init__(self, aim, gain, reset, most, nitrate):
        self.aim, self.gain, self.reset, self.most, self.nitrate, self.integral = (
            aim,
            gain,
            reset,
            most,
            nitrate,
            2.0,
        )

    def __call__(self, readings):
        error = readings["ammonia_5"] - self.aim
        wanted = self.integral + self.gain * error
        given = min(max(wanted, 0.0), self.most)
        self.integral += self.gain * error / self.reset * (given == wanted)  # in samples
        return {"oxygen_sp": given, "nitrate_sp": self.nitrate}


class Mpc:
    """The whole cycle, with validation, supervision and the guard."""

    def __init__(self, config):
        self.loop = OfflineLoop(config)

    def __call__(self, readings):
        writes = self.loop.step(readings)[1]
        if self.loop.cycle.mode is not Mode.CONTROL:
            raise RuntimeError(self.loop.cycle.switch.reason)
        return writes


class Run:
    """Every controller gets the example's sensors, with the same noise."""

    def __init__(self, controller, **parameters):
        config, self.plant, self.controller, self.rows = (
            resolve(EXAMPLE, need_model=False).config,
            Bsm1(),
            controller,
            [],
        )
        self.process = SteppedProcess(self.plant, self.plant.initial_inputs, parameters, 60.0)
        noise, analysers = config.simulation.noise, analyser_settings(config)
        self.simulator = Simulator(self.process, self.plant.initial_inputs, (), noise, 1, {}, analysers)
        self.names = [*config.cv, *config.mv, *config.aux]

    def go(self, samples=FORTNIGHT):
        for _ in range(samples):
            readings = self.simulator.measure()
            self.simulator.set_inputs(self.controller({name: readings[name] for name in self.names}))
            self.rows.append(self.simulator.truth())
            self.simulator.advance(900.0)
        return self.plant.works.scores()


def mpc(model):
    return Mpc(resolve(EXAMPLE, EXAMPLE.with_name(model)).config)


CONTROLLERS = {
    "published": lambda: Run(default_pi, as_published=1),
    "default": lambda: Run(default_pi),
    "cascade": lambda: Run(Cascade(aim=3.0, gain=2.5, reset=np.inf, most=4.7, nitrate=1.5)),
    "single": lambda: Run(mpc("bsm1.single.json")),
    "smlp": lambda: Run(mpc("bsm1.model.json")),
}


def score(name):
    """A dry fortnight, and from its end one more of each weather. Returns the dry one's rows."""
    run = CONTROLLERS[name]()
    run.go()
    if child := os.fork():
        os.waitpid(child, 0)
    else:
        run.process.parameters["rain"] = 1
    label = f"| {name} | {'dry' if child else 'rain'} |"
    try:
        found = run.go()
        energy = found["aeration"] + found["pumping"]
        figures = "{quality:.0f} | {ammonia:.1%} | {nitrogen:.1%} | {aeration:.0f} | {pumping:.0f}".format(
            **found
        )
        print(f"{label} {figures} | {energy:.0f} |", flush=True)
    except RuntimeError as error:
        print(f"{label} {error} |", flush=True)
    finally:
        if not child:
            os._exit(0)
    return run.rows


def chart(paths):
    """SVG: the first three days that are scored, in dry weather."""
    colours, parts = {"default": "#888", "cascade": "#d08a1d", "smlp": "#1f5fa8"}, []
    panels = ("ammonia", "Effluent ammonia, mg N/L", 0, 10), ("power", "Blowers and pumps, kW", 110, 190)
    for place, (key, title, low, high) in enumerate(panels):
        top = 25 + 170 * place

        def level(value, top=top, low=low, high=high):
            return top + 130 * (high - value) / (high - low)

        parts.append(f'<text x="40" y="{top - 8}" font-weight="bold">{title}</text>')
        for value in (0, 4, 8) if key == "ammonia" else (120, 150, 180):
            colour = "#c0392b" if value == 4 else "#ddd"
            parts.append(f'<path d="M40,{level(value):.0f}H760" stroke="{colour}"/>')
            parts.append(f'<text x="34" y="{level(value) + 4:.0f}" text-anchor="end">{value}</text>')
        for name in colours.keys() & paths.keys():
            rows = paths[name][-FORTNIGHT // 2 :][: 3 * 96 + 1]
            points = " ".join(f"{40 + 2.5 * k:g},{level(row[key]):.0f}" for k, row in enumerate(rows))
            parts.append(
                f'<polyline points="{points}" fill="none" stroke="{colours[name]}" stroke-width="1.5"/>'
            )
    parts += [
        f'<text x="{40 + 240 * day}" y="345" text-anchor="middle">day {7 + day}</text>' for day in range(4)
    ]
    parts += [
        f'<text x="{540 + 75 * n}" y="17" fill="{colours[name]}">{name}</text>'
        for n, name in enumerate(colours)
    ]
    size = 'width="790" height="355"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([opening, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    names = [each for each in sys.argv[1:] if each in CONTROLLERS] or CONTROLLERS
    print("| Control | Weather | Quality | Ammonia over 4 | Nitrogen over 18 | Aeration | Pumping | Both |")
    print("|---" * 8 + "|", flush=True)
    paths = {name: score(name) for name in names}
    for file in (each for each in sys.argv[1:] if each.endswith(".svg")):
        Path(file).write_text(chart(paths), "utf-8")
