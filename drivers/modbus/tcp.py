"""The Modbus TCP driver."""

from collections.abc import Mapping
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from drivers.link import LinkDriver, cancellable
from drivers.modbus.messages import checked
from drivers.modbus.unit import ModbusUnit
from drivers.settings import ModbusTag, ModbusTcpDevice


class ModbusTcpDriver(ModbusUnit, LinkDriver):
    def __init__(
        self,
        name: str,
        settings: ModbusTcpDevice,
        reads: Mapping[str, ModbusTag],
        writes: Mapping[str, ModbusTag],
    ) -> None:
        ModbusUnit.__init__(self, settings, reads, writes)
        LinkDriver.__init__(self, name, f"{settings.host}:{settings.port}", reads, settings.connect_timeout)
        self._settings = settings
        self._client: Any = None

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

    async def _request(self, request: ModbusPDU) -> ModbusPDU:
        return checked(request, await cancellable(self._client.execute(False, request)))
