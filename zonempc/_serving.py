"""Wire a configuration's tags to a plant server."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from controller.settings.schema import Config
from controller.settings.schema.simulation import SimulatedPlc
from controller.settings.signals import (
    HEARTBEAT,
    IN_CONTROL,
    PERMIT,
    PLC_HEARTBEAT,
    SWITCH,
    flag_tags,
    read_tags,
    signal,
    write_tags,
)
from sim_plant.plc import Plc
from sim_plant.servers import PlantServer
from sim_plant.servers.base import SimulatorLike
from sim_plant.servers.lag import Lag
from sim_plant.servers.relay import Habits
from zonempc._analysers import analyser_settings


def make_server(
    config: Config,
    simulator: SimulatorLike,
    *,
    speed: float = 1.0,
    lockstep: bool = False,
    allow_remote: bool = False,
    on_sample: Callable[[float, dict[str, float]], None] | None = None,
    on_plc: Callable[[float, str], None] = lambda time, text: None,
) -> PlantServer:
    """Serve `simulator` behind a PLC.

    `on_sample` gets the time and the true values at each sample, and `on_plc` what the PLC says.
    """
    real = [name for name, device in config.devices.items() if not device.simulated]
    if speed != 1 and real:
        raise ValueError(f"--speed needs simulated = true on every device: {', '.join(real)}")
    plant = ServedPlant(config, simulator)

    def sampled(plant_time: float, truth: dict[str, float]) -> None:
        plant.note_time()  # the first sample is when plant time starts
        if on_sample:
            on_sample(plant_time, truth)

    plc, settings = BehindPlc(config, plant, lambda text: on_plc(plant.time, text)), _plc_settings(config)
    habits = Habits(**settings.model_dump(exclude={"scan", "read_back_lag"}))
    return PlantServer(
        plc,
        config.devices,
        list(read_tags(config).items()),
        list(write_tags(config).items()),
        speed,
        allow_remote,
        sample_time=config.sample_time,
        lockstep=lockstep,
        on_sample=sampled,
        scan=plc.scan,
        lag=Lag(list(config.mv), settings.read_back_lag) if settings.read_back_lag else None,
        habits=None if habits == Habits() else habits,
    )


def _plc_settings(config: Config) -> SimulatedPlc:
    return config.simulation.plc if config.simulation else SimulatedPlc()


class ServedPlant:
    """A simulator with a value for every signal that is read, and with timestamps on the wall clock.

    It notes the clock as the plant advances, since in lockstep nothing else tells the plant its speed.
    """

    def __init__(
        self, config: Config, simulator: SimulatorLike, clock: Callable[[], float] = time.time
    ) -> None:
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


class BehindPlc:
    """A plant with the handshake, the status flags and the operators' tags, and a gate on its set-points."""

    def __init__(self, config: Config, plant: SimulatorLike, say: Callable[[str], None]) -> None:
        self._config, self._plant, self._screens = config, plant, _operator_screens(config)
        handshake = config.handshake
        self._plc = Plc(
            config.sample_time,
            has_heartbeat=handshake.heartbeat is not None,
            has_flag=handshake.in_control is not None,
            say=say,
        )
        self._flags, tag = flag_tags(config), handshake.plc_heartbeat
        self._toggles = tag is not None and tag.is_one_bit
        self._mailbox: dict[str, float] = {}
        boards = all(device.protocol == "tclab" for device in config.devices.values())  # they have no scan
        self._scans = _plc_settings(config).scan and not boards

    @property
    def time(self) -> float:
        return self._plant.time

    def truth(self) -> dict[str, float]:
        return self._plant.truth()

    def set_inputs(self, values: Mapping[str, float]) -> None:
        self._mailbox |= values
        if not self._scans:
            self.scan()

    def scan(self) -> None:
        """Act on the last value of each tag: the handshake first, in whatever order they came."""
        written, self._mailbox = self._mailbox, {}
        if IN_CONTROL in written:
            self._plc.write_in_control(written.pop(IN_CONTROL))
        if HEARTBEAT in written:
            self._plc.write_heartbeat(written.pop(HEARTBEAT))
        if written and self._plc.admits_setpoints():
            self._plant.set_inputs(written)

    def advance(self, seconds: float) -> None:
        self.scan()
        self._plant.advance(seconds)
        self._plc.scan(seconds)

    def measure(self) -> dict[str, float]:
        plc, values = self._plc, self._plant.measure() | self._screens
        values |= {HEARTBEAT: plc.heartbeat, IN_CONTROL: plc.in_control, PERMIT: float(plc.permit)}
        values[PLC_HEARTBEAT] = float(plc.toggle if self._toggles else plc.count)
        for name in self._config.sensors:
            values[signal(name, "quality")] = float(math.isfinite(values.get(name, math.nan)))
        for name, mv in self._config.mv.items():
            values[signal(name, "wound_up_low")] = float(values[name] <= mv.range[0])
            values[signal(name, "wound_up_high")] = float(values[name] >= mv.range[1])
        for key, tag in self._flags.items():
            if tag.true_values and math.isfinite(values[key]):
                values[key] = tag.value_of(bool(values[key]))
        return values


def _operator_screens(config: Config) -> dict[str, float]:
    """What an operator would have set: the switch on, every loop in remote, and the configured limits."""
    values = {SWITCH: 1.0} | {signal(name, "remote"): 1.0 for name in config.mv}
    for name, variable in (config.cv | config.mv).items():
        # A tag must hold some number for an open side of a zone: the edge of the believable readings.
        widest = config.cv[name].valid_range if name in config.cv else variable.range
        low, high = (
            limit if math.isfinite(limit) else edge
            for limit, edge in zip(variable.limits, widest, strict=True)
        )
        settings = {"low": low, "high": high, "setpoint": low, "in_service": float(variable.in_service)}
        values |= {signal(name, key): settings[key] for key in variable.operator.given()}
    return values
