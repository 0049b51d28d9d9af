"""The OPC UA driver."""

import math
import struct
import time
from collections.abc import Mapping
from typing import Any

from asyncua import Client, ua

from drivers.base import Quality, Reading, WriteOutcome, WriteResult
from drivers.link import LinkDriver, bad, float_step
from drivers.settings import OpcUaDevice, OpcUaTag

_FORMATS = {
    "Boolean": "<B",
    "SByte": "<b",
    "Byte": "<B",
    "Int16": "<h",
    "UInt16": "<H",
    "Int32": "<i",
    "UInt32": "<I",
    "Int64": "<q",
    "UInt64": "<Q",
    "Float": "<f",
    "Double": "<d",
}
_MAX_NODES_PER_READ = "i=11705"
_MAX_NODES_PER_WRITE = "i=11707"
# After these the device behind the server may have acted all the same.
_UNSURE = ("BadTimeout", "BadCommunicationError", "BadNoCommunication")


def _cast(kind: str, value: float) -> float:
    """Return the value as a node of this type holds it, or raise ValueError."""
    problem = f"{value} does not fit {kind}"
    if not math.isfinite(value) or (kind == "Boolean" and round(value) not in (0, 1)):
        raise ValueError(problem)
    try:
        data = struct.pack(_FORMATS[kind], value if kind in ("Float", "Double") else round(value))
    except (struct.error, OverflowError):
        raise ValueError(problem) from None
    held: float = struct.unpack(_FORMATS[kind], data)[0]
    return bool(held) if kind == "Boolean" else held


def _reading(data: Any) -> Reading:
    status = data.StatusCode or ua.StatusCode()
    value = data.Value.Value if data.Value else None
    if status.is_bad():
        return bad(status.name)
    if not isinstance(value, int | float) or not math.isfinite(value):
        return bad("not a finite number")
    quality, detail = (Quality.GOOD, "") if status.is_good() else (Quality.UNCERTAIN, status.name)
    return Reading(float(value), quality, time.monotonic(), detail, repr(value))


class OpcUaDriver(LinkDriver):
    def __init__(
        self, name: str, settings: OpcUaDevice, reads: Mapping[str, OpcUaTag], writes: Mapping[str, OpcUaTag]
    ) -> None:
        super().__init__(name, reads, settings.connect_timeout)
        self._settings, self._reads, self._writes = settings, reads, writes
        self._client: Any = None
        self._nodes: dict[OpcUaTag, Any] = {}
        self._kinds: dict[str, str] = {}
        self._read_limit = self._write_limit = 1

    def quantise(self, key: str, value: float) -> float:
        try:
            return float(_cast(self._kinds.get(key, "Double"), value))
        except ValueError:
            return value  # write() refuses it

    def resolution(self, key: str, value: float) -> float:
        bits = {"Float": 32, "Double": 64}.get(self._kinds.get(key, "Double"))
        return float_step(value, bits) if bits else 1.0

    async def _connect(self) -> None:
        # The health probe's interval is also its timeout; the default drops slow servers.
        self._client = Client(self._settings.url, timeout=60, watchdog_intervall=5)
        self._client.session_timeout = 30_000  # ms; a dropped session holds its slot this long
        await self._client.connect()
        # A restart can move the namespaces, so indices never outlive a connection.
        uris = await self._client.get_namespace_array()
        self._nodes = {
            tag: self._client.get_node(f"ns={uris.index(tag.namespace)};{tag.node}")
            for tag in (*self._reads.values(), *self._writes.values())
            if tag.namespace in uris
        }
        self._read_limit = await self._limit(_MAX_NODES_PER_READ)
        self._write_limit = await self._limit(_MAX_NODES_PER_WRITE)
        self._kinds = await self._find_kinds(self._writes)

    async def _limit(self, node: str) -> int:
        if self._settings.max_nodes:
            return self._settings.max_nodes
        (data,) = await self._client.read_attributes([self._client.get_node(node)])
        stated = _reading(data)
        return int(stated.value) if stated.good and stated.value > 0 else 10_000

    async def _find_kinds(self, tags: Mapping[str, OpcUaTag]) -> dict[str, str]:
        kinds = {}
        for key, data in (await self._fetch(tags, ua.AttributeIds.DataType)).items():
            node = data.Value.Value if data.Value else None
            if not isinstance(node, ua.NodeId):
                continue
            kind = ua.ObjectIdNames.get(node.Identifier) if node.NamespaceIndex == 0 else None  # type: ignore[arg-type,call-overload,unused-ignore]
            if kind not in _FORMATS:
                # For a derived or abstract type, the present value shows the encoding.
                present = (await self._fetch({key: tags[key]}, ua.AttributeIds.Value))[key].Value
                kind = present.VariantType.name if present else None
            if kind in _FORMATS:
                kinds[key] = kind
        return kinds

    async def _disconnect(self) -> None:
        if self._client is not None:
            try:
                await self._client.disconnect()
            finally:
                self._client.disconnect_socket()

    async def _fetch(self, tags: Mapping[str, OpcUaTag], attribute: Any) -> dict[str, Any]:
        keys = [key for key, tag in tags.items() if tag in self._nodes]
        found: dict[str, Any] = {}
        for start in range(0, len(keys), self._read_limit):
            batch = keys[start : start + self._read_limit]
            nodes = [self._nodes[tags[key]] for key in batch]
            found.update(zip(batch, await self._client.read_attributes(nodes, attribute), strict=True))
        return found

    async def _read(self, readings: dict[str, Reading]) -> None:
        found = await self._fetch(self._reads, ua.AttributeIds.Value)
        for key, tag in self._reads.items():
            readings[key] = (
                _reading(found[key]) if key in found else bad(f"the server has no namespace {tag.namespace}")
            )

    async def _write(self, values: Mapping[str, float], results: dict[str, WriteResult]) -> None:
        # A node may appear after the server has begun to accept connections.
        late = {key: tag for key, tag in self._writes.items() if key in values and key not in self._kinds}
        self._kinds.update(await self._find_kinds(late))
        data = {}
        for key, value in values.items():
            try:
                if (kind := self._kinds.get(key)) is None:
                    raise ValueError("the server has no numeric node for this tag")
                # No timestamp and no status: some PLCs refuse a write that has them.
                variant = ua.Variant(_cast(kind, value), ua.VariantType[kind])
                data[key] = ua.DataValue(variant, StatusCode=None)
            except ValueError as error:
                results[key] = WriteResult(WriteOutcome.REFUSED, str(error))
        keys = list(data)
        for start in range(0, len(keys), self._write_limit):
            batch = keys[start : start + self._write_limit]
            results.update(dict.fromkeys(batch, WriteResult(WriteOutcome.UNKNOWN, "no valid reply")))
            statuses = await self._client.write_values(
                [self._nodes[self._writes[key]] for key in batch],
                [data[key] for key in batch],
                raise_on_partial_error=False,
            )
            for key, status in zip(batch, statuses, strict=True):
                if status.is_good():
                    results[key] = WriteResult(WriteOutcome.OK)
                elif status.is_bad() and status.name not in _UNSURE:
                    results[key] = WriteResult(WriteOutcome.REFUSED, status.name)
                else:
                    results[key] = WriteResult(WriteOutcome.UNKNOWN, status.name)
