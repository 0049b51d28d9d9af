"""Run a simulator against the clock and serve it at the devices' addresses."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar
from urllib.parse import urlsplit

from drivers.settings import DeviceSettings, ModbusTag, ModbusTcpDevice, OpcUaTag, Tag
from sim_plant.servers.base import DeviceServer, Process, check_host

Points = Sequence[tuple[str, Tag]]
_T = TypeVar("_T", ModbusTag, OpcUaTag)
_SUBSTEPS = 10
_SHORTEST_SUBSTEP = 0.005  # wall seconds; shorter ones would starve the sockets
_LONGEST_SUBSTEP = 0.25


def _select(points: Points, devices: Sequence[str], kind: type[_T]) -> list[tuple[str, _T]]:
    return [(n, tag) for n, tag in points if isinstance(tag, kind) and tag.device in devices]


class PlantServer:
    """A simulated plant behind real sockets. Tags come as (variable, tag) pairs."""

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
        on_sample: Callable[[float, dict[str, float]], None] | None = None,
    ) -> None:
        if not (math.isfinite(speed) and speed > 0):
            raise ValueError(f"speed must be a positive number, not {speed}")
        if not (reads or writes):
            raise ValueError("there is nothing to serve: no variable has a tag")
        self.simulator = simulator
        self._speed, self._sample_time, self._on_sample = speed, sample_time, on_sample
        self._closed = False
        self._servers = self._build(devices, reads, writes, allow_remote)

    async def start(self) -> None:
        """Listen at every address. Plant time stands still until `run`."""
        values = self.simulator.measure()
        try:
            for server in self._servers:
                await server.start(values)
        except BaseException:
            await self.close()
            raise

    async def run(self, duration: float | None = None) -> None:
        """Advance until closed or cancelled, or for `duration` plant seconds."""
        period = self._sample_time / self._speed
        substeps = max(
            1, min(_SUBSTEPS, int(period / _SHORTEST_SUBSTEP)), math.ceil(period / _LONGEST_SUBSTEP)
        )
        origin, first, step = time.monotonic(), self.simulator.time, 0
        while not self._closed:
            if self._on_sample and step % substeps == 0:
                self._on_sample(self.simulator.time, self.simulator.truth())
            if duration is not None and step * self._sample_time / substeps >= duration:
                return
            step += 1
            # Fixed instants never drift; when late, this still yields to the sockets.
            elapsed = step * self._sample_time / substeps
            await asyncio.sleep(max(0.0, origin + elapsed / self._speed - time.monotonic()))
            self.simulator.advance(first + elapsed - self.simulator.time)
            values = self.simulator.measure()
            for server in self._servers:
                await server.publish(values)

    async def close(self) -> None:
        """End `run` and stop listening."""
        self._closed = True
        for server in self._servers:
            await server.close()

    def _apply(self, name: str, value: float) -> None:
        self.simulator.set_inputs({name: value})

    def _build(
        self, devices: Mapping[str, DeviceSettings], reads: Points, writes: Points, remote: bool
    ) -> list[DeviceServer]:
        # Devices that share an address share a server.
        modbus: dict[tuple[str, int], dict[int, list[str]]] = {}
        opcua: dict[str, list[str]] = {}
        for name in dict.fromkeys(tag.device for _, tag in (*reads, *writes)):
            device = devices[name]
            if isinstance(device, ModbusTcpDevice):
                check_host(name, device.host, remote)
                units = modbus.setdefault((device.host, device.port), {})
                units.setdefault(device.unit, []).append(name)
            else:
                check_host(name, urlsplit(device.url).hostname or "", remote)
                opcua.setdefault(device.url, []).append(name)
        servers: list[DeviceServer] = []
        for address, units in modbus.items():
            from sim_plant.servers.modbus import ModbusServer

            read = {u: _select(reads, names, ModbusTag) for u, names in units.items()}
            write = {u: _select(writes, names, ModbusTag) for u, names in units.items()}
            servers.append(ModbusServer(address, read, write, self._apply))
        for url, names in opcua.items():
            from sim_plant.servers.opcua import OpcUaServer

            tags = _select(reads, names, OpcUaTag), _select(writes, names, OpcUaTag)
            servers.append(OpcUaServer(url, *tags, self._apply))
        return servers
