"""A Modbus TCP server for every simulated unit at one address."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.modbus.codec import decode, encode
from drivers.settings import ModbusTag
from sim_plant.servers.base import OnWrite

Points = Sequence[tuple[str, ModbusTag]]
_READ_INPUT_REGISTERS = 4


def _words(tag: ModbusTag, value: float) -> list[int]:
    """Encode a reading; like a transmitter, saturate where it does not fit."""
    try:
        return encode(tag, value)
    except ValueError:
        pass
    if tag.type.startswith("float") or math.isnan(value):
        return [0xFFFF] * tag.width  # NaN as a float, in every byte order
    bits = 16 * tag.width
    low = 0 if tag.type.startswith("u") else -(2 ** (bits - 1))
    raw = low + 2**bits - 1 if (value - tag.offset) / tag.scale > 0 else low
    return encode(tag, raw * tag.scale + tag.offset)


class ModbusServer:
    """Encodes values on request, so that a reply never mixes two instants."""

    def __init__(
        self,
        address: tuple[str, int],
        reads: Mapping[int, Points],
        writes: Mapping[int, Points],
        on_write: OnWrite,
    ) -> None:
        for points in (*reads.values(), *writes.values()):
            for name, tag in points:
                if tag.type == "bool":
                    raise ValueError(f"{name}: the simulated plant serves registers, not bits")
        self._address = address
        self._reads, self._writes, self._on_write = reads, writes, on_write
        self._values: dict[str, float] = {}
        self._server: ModbusTcpServer | None = None

    async def start(self, values: Mapping[str, float]) -> None:
        """Listen, holding these values from the first request on."""
        await self.publish(values)
        devices = [self._device(unit) for unit in self._reads]
        server = ModbusTcpServer(devices, address=self._address)
        try:
            await server.serve_forever(background=True)
        except RuntimeError as error:
            host, port = self._address
            raise OSError(f"cannot listen on {host}:{port}; is the port in use?") from error
        self._server = server

    async def publish(self, values: Mapping[str, float]) -> None:
        """Update the served values."""
        self._values.update(values)

    async def close(self) -> None:
        """Stop listening."""
        server, self._server = self._server, None
        if server is not None:
            await server.shutdown()  # type: ignore[no-untyped-call,unused-ignore]

    def _device(self, unit: int) -> SimDevice:
        def table(name: str) -> list[SimData]:
            # Only configured registers exist, so that a wrong tag map fails as on a PLC.
            tags = [t for _, t in (*self._reads[unit], *self._writes[unit]) if t.table == name]
            used = sorted({t.address + i for t in tags for i in range(t.width)})
            data = [SimData(a, values=0, datatype=DataType.REGISTERS) for a in used]
            return data or [SimData(0, datatype=DataType.INVALID)]

        coils, discrete = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        tables = (coils, discrete, table("holding"), table("input"))
        return SimDevice(unit, simdata=tables, action=partial(self._access, unit))

    async def _access(
        self,
        unit: int,
        function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function in (1, 2, 5, 15):
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return self._write(unit, address, [int(word) for word in written])
        table = "input" if function == _READ_INPUT_REGISTERS else "holding"
        for name, tag in (*self._reads[unit], *self._writes[unit]):
            if tag.table == table and address - tag.width < tag.address < address + count:
                at = tag.address - start
                registers[at : at + tag.width] = _words(tag, self._values[name])
        return None

    def _write(self, unit: int, address: int, words: list[int]) -> ExcCodes | None:
        values: dict[str, float] = {}
        covered = 0
        for name, tag in self._writes[unit]:
            at = tag.address - address
            if 0 <= at <= len(words) - tag.width:
                values[name] = decode(tag, words[at : at + tag.width])
                covered += tag.width
        if covered < len(words):  # a measurement, or half of a set-point
            return ExcCodes.ILLEGAL_ADDRESS
        if not all(map(math.isfinite, values.values())):
            return ExcCodes.ILLEGAL_VALUE
        self._values.update(values)
        for name, value in values.items():
            self._on_write(name, value)
        return None
