"""Serve a simulator at the devices' addresses, paced by the clock or by the controller."""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Set
from typing import TypeVar
from urllib.parse import urlsplit

from drivers.settings import DeviceSettings, ModbusTag, ModbusTcpDevice, OpcUaTag, Tag
from sim_plant.servers.base import DeviceServer, Process, check_host
from sim_plant.servers.lockstep import CycleDetector

Points = Sequence[tuple[str, Tag]]
_T = TypeVar("_T", ModbusTag, OpcUaTag)
_SUBSTEPS = 10
_SHORTEST_SUBSTEP = 0.005  # wall seconds; shorter ones would starve the sockets
_LONGEST_SUBSTEP = 0.25


def _select(points: Points, devices: Collection[str], kind: type[_T]) -> list[tuple[str, _T]]:
    return [(n, tag) for n, tag in points if isinstance(tag, kind) and tag.device in devices]


class PlantServer:
    """A simulated plant behind real sockets. Tags come as (variable, tag) pairs.

    Plant time starts at the first read of a tag. Then it follows the clock, `speed` times faster,
    or with `lockstep` it advances one sample whenever the controller begins a cycle.
    `on_sample` gets the time and the true values at each sample.
    """

    def __init__(
        self,
        simulator: Process,
        devices: Mapping[str, DeviceSettings],
        reads: Points,
        writes: Points,
        speed: float,
        allow_remote: bool = False,
        *,
        sample_time: float,
        lockstep: bool = False,
        on_sample: Callable[[float, dict[str, float]], None] | None = None,
    ) -> None:
        if not (math.isfinite(speed) and speed > 0):
            raise ValueError(f"speed must be a positive number, not {speed}")
        if not (reads or writes):
            raise ValueError("there is nothing to serve: no variable has a tag")
        self.simulator = simulator
        self._speed, self._sample_time, self._on_sample = speed, sample_time, on_sample
        self._cycles = CycleDetector() if lockstep else None
        self._started, self._ended = asyncio.Event(), asyncio.Event()
        self._advancing = asyncio.Lock()
        self._listening = False
        self._failure: Exception | None = None
        self._servers = self._build(devices, reads, writes, allow_remote)

    async def start(self) -> None:
        """Listen at every address."""
        values = self.simulator.measure()
        try:
            for server in self._servers:
                await server.start(values)
        except BaseException:
            await self.close()
            raise
        self._listening = True

    async def run(self) -> None:
        """Serve until stopped, closed or cancelled. Raises what the simulator raises."""
        if self._cycles is None:
            await self._started.wait()
            await self._follow_clock()
        await self._ended.wait()
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        """Freeze plant time and end `run`. The servers answer until `close`."""
        self._ended.set()
        self._started.set()

    async def close(self) -> None:
        """End `run` and stop listening."""
        self.stop()
        for server in self._servers:
            await server.close()

    async def _follow_clock(self) -> None:
        period = self._sample_time / self._speed
        substeps = max(
            1, min(_SUBSTEPS, int(period / _SHORTEST_SUBSTEP)), math.ceil(period / _LONGEST_SUBSTEP)
        )
        origin, first, step = time.monotonic(), self.simulator.time, 0
        while not self._ended.is_set():
            step += 1
            # Fixed instants never drift; when late, this still yields to the sockets.
            elapsed = step * self._sample_time / substeps
            await asyncio.sleep(max(0.0, origin + elapsed / self._speed - time.monotonic()))
            await self._advance(first + elapsed - self.simulator.time, is_sample=step % substeps == 0)

    async def _advance(self, seconds: float, *, is_sample: bool) -> None:
        if self._ended.is_set():
            return
        self.simulator.advance(seconds)
        values = self.simulator.measure()
        for server in self._servers:
            await server.publish(values)
        if is_sample:
            self._report()

    def _report(self) -> None:
        if self._on_sample:
            self._on_sample(self.simulator.time, self.simulator.truth())

    async def _before_read(self, tags: Set[Hashable]) -> None:
        if not self._listening:  # a quick device must not start the run without the slow ones
            return
        # Reads of other devices wait here, so that a cycle sees one instant everywhere.
        async with self._advancing:
            try:
                if not self._started.is_set():
                    self._started.set()
                    self._report()
                if self._cycles is not None and self._cycles.read_begins_cycle(tags):
                    await self._advance(self._sample_time, is_sample=True)
            except Exception as error:  # the protocol library would swallow it
                self._failure = error
                self.stop()
                raise

    def _apply(self, name: str, value: float) -> None:
        self.simulator.set_inputs({name: value})
        if self._cycles is not None:
            self._cycles.note_write()

    def _build(
        self, devices: Mapping[str, DeviceSettings], reads: Points, writes: Points, remote: bool
    ) -> list[DeviceServer]:
        # Devices that share an address share a server.
        modbus: dict[tuple[str, int], dict[int, dict[str, ModbusTcpDevice]]] = {}
        opcua: dict[str, list[str]] = {}
        for name in dict.fromkeys(tag.device for _, tag in (*reads, *writes)):
            device = devices[name]
            if isinstance(device, ModbusTcpDevice):
                check_host(name, device.host, remote)
                units = modbus.setdefault((device.host, device.port), {})
                units.setdefault(device.unit, {})[name] = device
            else:
                check_host(name, urlsplit(device.url).hostname or "", remote)
                opcua.setdefault(device.url, []).append(name)
        servers: list[DeviceServer] = []
        for address, units in modbus.items():
            from sim_plant.servers.modbus import ModbusServer, Unit

            served = {
                number: Unit(
                    _select(reads, group, ModbusTag),
                    _select(writes, group, ModbusTag),
                    max(device.max_gap for device in group.values()),
                )
                for number, group in units.items()
            }
            servers.append(ModbusServer(address, served, self._before_read, self._apply))
        for url, names in opcua.items():
            from sim_plant.servers.opcua import OpcUaServer

            tags = _select(reads, names, OpcUaTag), _select(writes, names, OpcUaTag)
            servers.append(OpcUaServer(url, *tags, self._before_read, self._apply))
        return servers
