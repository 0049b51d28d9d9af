"""Wire a configuration's tags to a plant server."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from controller.settings.schema import Config
from controller.settings.signals import read_tags, signal, write_tags
from sim_plant.servers import PlantServer
from sim_plant.servers.base import Process
from zonempc._analysers import analyser_settings


def make_server(
    config: Config,
    simulator: Process,
    *,
    speed: float = 1.0,
    lockstep: bool = False,
    allow_remote: bool = False,
    on_sample: Callable[[float, dict[str, float]], None] | None = None,
) -> PlantServer:
    """Serve `simulator`; `on_sample` gets the time and the true values at each sample."""
    real = [name for name, device in config.devices.items() if not device.simulated]
    if speed != 1 and real:
        raise ValueError(f"--speed needs simulated = true on every device: {', '.join(real)}")
    plant = ServedPlant(config, simulator)

    def sampled(plant_time: float, truth: dict[str, float]) -> None:
        plant.note_time()  # the first sample is when plant time starts
        if on_sample:
            on_sample(plant_time, truth)

    return PlantServer(
        plant,
        config.devices,
        list(read_tags(config).items()),
        list(write_tags(config).items()),
        speed,
        allow_remote,
        sample_time=config.sample_time,
        lockstep=lockstep,
        on_sample=sampled,
    )


class ServedPlant:
    """A simulator with a value for every signal that has a tag, and with timestamps on the wall clock.

    It notes the clock as the plant advances, since in lockstep nothing else tells the plant its speed.
    """

    def __init__(self, config: Config, simulator: Process, clock: Callable[[], float] = time.time) -> None:
        self._simulator, self._clock, self._mvs = simulator, clock, list(config.mv)
        self._unknown = dict.fromkeys(read_tags(config), math.nan)  # what is not simulated reads as bad
        stamping = [each for each in analyser_settings(config).values() if each.marker == "timestamp"]
        # The last timestamp of each, in plant time and on the clock.
        self._stamps = {each.marker_name: (math.nan, math.nan) for each in stamping}
        self._memory = max((each.delay for each in stamping), default=0.0) + config.sample_time
        self._times = deque([(simulator.time, clock())])

    @property
    def time(self) -> float:
        return self._simulator.time

    def truth(self) -> dict[str, float]:
        return self._simulator.truth()

    def set_inputs(self, values: Mapping[str, float]) -> None:
        self._simulator.set_inputs(values)

    def advance(self, seconds: float) -> None:
        self._simulator.advance(seconds)
        self.note_time()

    def note_time(self) -> None:
        if self._times[-1][0] == self.time:
            self._times.pop()
        self._times.append((self.time, self._clock()))
        while len(self._times) > 1 and self._times[1][0] < self.time - self._memory:
            self._times.popleft()

    def measure(self) -> dict[str, float]:
        values = self._unknown | self._simulator.measure()
        values |= {signal(name, "measured"): values[name] for name in self._mvs}
        for key, (last, _) in self._stamps.items():
            if values[key] != last:
                self._stamps[key] = values[key], float(np.interp(values[key], *np.array(self._times).T))
            values[key] = self._stamps[key][1]
        return values
