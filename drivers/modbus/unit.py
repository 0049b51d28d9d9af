"""Reading and writing the tags of one Modbus unit, whatever carries the requests."""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping

from pymodbus.pdu import ModbusPDU

from drivers.base import Quality, Reading, WriteOutcome, WriteResult
from drivers.link import UNCONFIRMED, BatchDriver, NotSent, bad, float_step
from drivers.modbus.blocks import Block, plan
from drivers.modbus.codec import decode, encode
from drivers.modbus.messages import read_request, write_request
from drivers.settings import ModbusDevice, ModbusTag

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
_MAX_WRITE = 123


def _exception(code: int) -> str:
    return f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'unknown')}"


def _reading(tag: ModbusTag, words: list[int]) -> Reading:
    value = decode(tag, words)
    raw = str(words[0]) if tag.type == "bool" else " ".join(f"{word:04X}" for word in words)
    if math.isfinite(value):
        return Reading(value, Quality.GOOD, time.monotonic(), raw=raw)
    return Reading(math.nan, Quality.BAD, time.monotonic(), "fault value or not finite", raw)


class ModbusUnit(BatchDriver):
    def __init__(
        self, settings: ModbusDevice, reads: Mapping[str, ModbusTag], writes: Mapping[str, ModbusTag]
    ) -> None:
        self._unit, self._reads, self._writes = settings, reads, writes
        self._blocks = plan(reads, settings.max_block, settings.max_gap)

    @abstractmethod
    async def _request(self, request: ModbusPDU) -> ModbusPDU:
        """Return the reply, which matches the request or is an exception reply to it."""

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

    async def _read(self, readings: dict[str, Reading]) -> None:
        for block in self._blocks:
            reply = await self._request(read_request(self._unit.unit, block))
            if reply.isError():
                readings.update(dict.fromkeys(block.keys, bad(_exception(reply.exception_code))))
                continue
            words = [int(item) for item in reply.bits or reply.registers]
            for key in block.keys:
                tag = self._reads[key]
                start = tag.address - block.address
                readings[key] = _reading(tag, words[start : start + tag.width])

    async def _write(self, values: Mapping[str, float], results: dict[str, WriteResult]) -> None:
        words: dict[str, list[int]] = {}
        for key, value in values.items():
            try:
                if key not in self._writes or not self._writes[key].is_writable:
                    raise ValueError("not a writable tag")
                words[key] = encode(self._writes[key], value)
            except ValueError as error:
                results[key] = WriteResult(WriteOutcome.REFUSED, str(error))
        # With no room at all, each value gets a request of its own.
        room = 0 if self._unit.write_function == 6 else min(_MAX_WRITE, self._unit.max_block)
        for block in plan({key: self._writes[key] for key in words}, room, max_gap=0):
            data = [word for key in block.keys for word in words[key]]
            if len(data) != block.count:
                result = WriteResult(WriteOutcome.REFUSED, "write tags overlap")
            else:
                results.update(dict.fromkeys(block.keys, UNCONFIRMED))
                result = await self._send(block, data)
            results.update(dict.fromkeys(block.keys, result))

    async def _send(self, block: Block, data: list[int]) -> WriteResult:
        single = self._unit.write_function == 6 and block.count == 1
        try:
            reply = await self._request(write_request(self._unit.unit, block, data, single=single))
        except NotSent as error:
            return WriteResult(WriteOutcome.REFUSED, f"not sent: {error}")
        if reply.isError():
            outcome = WriteOutcome.REFUSED if reply.exception_code in _NOT_ACTED else WriteOutcome.UNKNOWN
            return WriteResult(outcome, _exception(reply.exception_code))
        return WriteResult(WriteOutcome.OK)
