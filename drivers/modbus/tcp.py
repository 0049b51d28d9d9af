"""The Modbus TCP driver."""

import logging
import math
import time
from collections.abc import Mapping
from typing import Any

from pymodbus.client import AsyncModbusTcpClient

from drivers.base import Quality, Reading, WriteOutcome, WriteResult
from drivers.link import UNCONFIRMED, LinkDriver, bad, cancellable, float_step
from drivers.modbus.blocks import Block, plan
from drivers.modbus.codec import decode, encode
from drivers.settings import ModbusTag, ModbusTcpDevice

# Each failure is reported through a reading or a result; pymodbus would repeat it with frame dumps.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_READS = {
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
}
_WRITES = {  # by table, and whether the request holds a single item
    ("coil", True): (5, "write_coil"),
    ("coil", False): (15, "write_coils"),
    ("holding", True): (6, "write_register"),
    ("holding", False): (16, "write_registers"),
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still processing",
    6: "device busy",
    10: "gateway path unavailable",
    11: "gateway target did not respond",
}
_NOT_ACTED = (1, 2, 3, 6, 10)  # after any other exception a write may have taken effect
_EXCEPTION_FLAG = 0x80
_MAX_WRITE = 123
_MISMATCH = "the reply does not match the request"


def _exception(code: int) -> str:
    return f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'unknown')}"


def _is_exception(reply: Any, function: int) -> bool:
    """pymodbus takes a reply to any function for the answer, so compare it here."""
    if reply.function_code not in (function, function | _EXCEPTION_FLAG):
        raise ConnectionError(_MISMATCH)
    return bool(reply.function_code != function)


def _reading(tag: ModbusTag, words: list[int]) -> Reading:
    value = decode(tag, words)
    raw = str(words[0]) if tag.type == "bool" else " ".join(f"{word:04X}" for word in words)
    if math.isfinite(value):
        return Reading(value, Quality.GOOD, time.monotonic(), raw=raw)
    return Reading(math.nan, Quality.BAD, time.monotonic(), "fault value or not finite", raw)


class ModbusTcpDriver(LinkDriver):
    def __init__(
        self,
        name: str,
        settings: ModbusTcpDevice,
        reads: Mapping[str, ModbusTag],
        writes: Mapping[str, ModbusTag],
    ) -> None:
        super().__init__(name, f"{settings.host}:{settings.port}", reads, settings.connect_timeout)
        self._settings, self._reads, self._writes = settings, reads, writes
        self._blocks = plan(reads, settings.max_block, settings.max_gap)
        self._client: Any = None

    def quantise(self, key: str, value: float) -> float:
        tag = self._writes[key]
        try:
            return decode(tag, encode(tag, value))
        except ValueError:
            return value  # write() refuses it

    def resolution(self, key: str, value: float) -> float:
        tag = self._writes[key]
        raw = (value - tag.offset) / tag.scale
        step = float_step(raw, 16 * tag.width) if tag.is_float else max(1.0, math.ulp(raw))
        return abs(tag.scale) * step

    async def _connect(self) -> None:
        # Deadlines and reconnection are ours, and a retry would resend a write.
        self._client = AsyncModbusTcpClient(
            self._settings.host,
            port=self._settings.port,
            timeout=3600,
            retries=0,
            reconnect_delay=0,
            trace_connect=lambda up: None if up else self._lost(),
        )
        if not await self._client.connect():
            raise ConnectionError("refused or unreachable")

    async def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()

    async def _request(self, method: str, address: int, *data: object, **options: int) -> Any:
        call = getattr(self._client, method)
        return await cancellable(call(address, *data, device_id=self._settings.unit, **options))

    async def _read(self, readings: dict[str, Reading]) -> None:
        for block in self._blocks:
            function, method = _READS[block.table]
            reply = await self._request(method, block.address, count=block.count)
            if _is_exception(reply, function):
                readings.update(dict.fromkeys(block.keys, bad(_exception(reply.exception_code))))
                continue
            bits = function <= 2
            words = [int(bit) for bit in reply.bits] if bits else reply.registers
            if len(words) != (8 * math.ceil(block.count / 8) if bits else block.count):
                raise ConnectionError(_MISMATCH)
            for key in block.keys:
                tag = self._reads[key]
                start = tag.address - block.address
                readings[key] = _reading(tag, words[start : start + tag.width])

    async def _write(self, values: Mapping[str, float], results: dict[str, WriteResult]) -> None:
        words: dict[str, list[int]] = {}
        for key, value in values.items():
            try:
                if key not in self._writes or self._writes[key].table not in ("coil", "holding"):
                    raise ValueError("not a writable tag")
                words[key] = encode(self._writes[key], value)
            except ValueError as error:
                results[key] = WriteResult(WriteOutcome.REFUSED, str(error))
        # With no room at all, each value gets a request of its own.
        room = 0 if self._settings.write_function == 6 else min(_MAX_WRITE, self._settings.max_block)
        for block in plan({key: self._writes[key] for key in words}, room, max_gap=0):
            data = [word for key in block.keys for word in words[key]]
            if len(data) != block.count:
                result = WriteResult(WriteOutcome.REFUSED, "write tags overlap")
            else:
                results.update(dict.fromkeys(block.keys, UNCONFIRMED))
                result = await self._send(block, data)
            results.update(dict.fromkeys(block.keys, result))

    async def _send(self, block: Block, data: list[int]) -> WriteResult:
        coils = block.table == "coil"
        single = self._settings.write_function == 6 and block.count == 1
        items = [bool(bit) for bit in data] if coils else data
        function, method = _WRITES[block.table, single]
        reply = await self._request(method, block.address, items[0] if single else items)
        if _is_exception(reply, function):
            outcome = WriteOutcome.REFUSED if reply.exception_code in _NOT_ACTED else WriteOutcome.UNKNOWN
            return WriteResult(outcome, _exception(reply.exception_code))
        echoed = (reply.bits if coils else reply.registers) == items if single else reply.count == block.count
        if not echoed or reply.address != block.address:
            raise ConnectionError(_MISMATCH)
        return WriteResult(WriteOutcome.OK)
