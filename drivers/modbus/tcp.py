"""The Modbus TCP driver."""

import math
import time
from collections.abc import Mapping
from typing import Any

from pymodbus.client import AsyncModbusTcpClient

from drivers.base import Quality, Reading, WriteOutcome, WriteResult
from drivers.link import LinkDriver, bad, float_step
from drivers.modbus.blocks import Block, plan
from drivers.modbus.codec import decode, encode
from drivers.settings import ModbusTag, ModbusTcpDevice

_READS = {
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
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
_MAX_WRITE = 123


def _exception(code: int) -> str:
    return f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'unknown')}"


class ModbusTcpDriver(LinkDriver):
    def __init__(
        self,
        name: str,
        settings: ModbusTcpDevice,
        reads: Mapping[str, ModbusTag],
        writes: Mapping[str, ModbusTag],
    ) -> None:
        super().__init__(name, reads, settings.connect_timeout)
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
        if "float" not in tag.type:
            return abs(tag.scale)
        return abs(tag.scale) * float_step((value - tag.offset) / tag.scale, 16 * tag.width)

    async def _connect(self) -> None:
        host, port = self._settings.host, self._settings.port
        # Deadlines and reconnection are ours, and a retry would resend a write.
        self._client = AsyncModbusTcpClient(host, port=port, timeout=3600, retries=0, reconnect_delay=0)
        if not await self._client.connect():
            raise ConnectionError(f"cannot connect to {host}:{port}")

    async def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()

    async def _read(self, readings: dict[str, Reading]) -> None:
        for block in self._blocks:
            function, method = _READS[block.table]
            reply = await getattr(self._client, method)(
                block.address, count=block.count, device_id=self._settings.unit
            )
            if reply.isError():
                readings.update(dict.fromkeys(block.keys, bad(_exception(reply.exception_code))))
                continue
            bits = function <= 2
            words = [int(bit) for bit in reply.bits] if bits else reply.registers
            expected = 8 * math.ceil(block.count / 8) if bits else block.count
            if reply.function_code != function or len(words) != expected:
                raise ConnectionError("the reply does not match the request")
            for key in block.keys:
                tag = self._reads[key]
                own = words[tag.address - block.address :][: tag.width]
                value, raw = decode(tag, own), " ".join(f"{word:04X}" for word in own)
                quality, detail = (
                    (Quality.GOOD, "") if math.isfinite(value) else (Quality.BAD, "fault value or not finite")
                )
                readings[key] = Reading(value, quality, time.monotonic(), detail, raw)

    async def _write(self, values: Mapping[str, float], results: dict[str, WriteResult]) -> None:
        words: dict[str, list[int]] = {}
        for key, value in values.items():
            try:
                if key not in self._writes or self._writes[key].table not in ("coil", "holding"):
                    raise ValueError("not a writable tag")
                words[key] = encode(self._writes[key], value)
            except ValueError as error:
                results[key] = WriteResult(WriteOutcome.REFUSED, str(error))
        limit = 1 if self._settings.write_function == 6 else min(_MAX_WRITE, self._settings.max_block)
        for block in plan({key: self._writes[key] for key in words}, limit, 0):
            data = [word for key in block.keys for word in words[key]]
            if len(data) != block.count:
                result = WriteResult(WriteOutcome.REFUSED, "write tags overlap")
            else:
                unconfirmed = WriteResult(WriteOutcome.UNKNOWN, "no valid reply")
                results.update(dict.fromkeys(block.keys, unconfirmed))
                result = await self._send(block, data)
            results.update(dict.fromkeys(block.keys, result))

    async def _send(self, block: Block, data: list[int]) -> WriteResult:
        client, unit = self._client, self._settings.unit
        if block.table == "coil":
            reply = await client.write_coils(block.address, [bool(bit) for bit in data], device_id=unit)
            echoed = reply.function_code == 15 and reply.count == block.count
        elif self._settings.write_function == 6 and block.count == 1:
            reply = await client.write_register(block.address, data[0], device_id=unit)
            echoed = reply.function_code == 6 and reply.registers == data
        else:
            reply = await client.write_registers(block.address, data, device_id=unit)
            echoed = reply.function_code == 16 and reply.count == block.count
        if reply.isError():
            # After these three the device may have acted all the same.
            unsure = reply.exception_code in (4, 5, 11)
            outcome = WriteOutcome.UNKNOWN if unsure else WriteOutcome.REFUSED
            return WriteResult(outcome, _exception(reply.exception_code))
        if not echoed or reply.address != block.address:
            raise ConnectionError("the reply does not match the request")
        return WriteResult(WriteOutcome.OK)
