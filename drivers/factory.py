"""Choice of a driver for a device."""

from collections.abc import Mapping
from typing import TypeVar

from drivers.base import Driver
from drivers.settings import (
    DeviceSettings,
    ModbusRtuDevice,
    ModbusRtuOverTcpDevice,
    ModbusTag,
    ModbusTcpDevice,
    OpcUaTag,
    Tag,
    TclabDevice,
    TclabTag,
)

_T = TypeVar("_T")


def _checked(tags: Mapping[str, Tag], kind: type[_T]) -> dict[str, _T]:
    matching: dict[str, _T] = {key: tag for key, tag in tags.items() if isinstance(tag, kind)}
    if wrong := sorted(tags.keys() - matching.keys()):
        raise ValueError(f"tags do not suit the device's protocol: {', '.join(wrong)}")
    return matching


def make_driver(
    name: str, settings: DeviceSettings, reads: Mapping[str, Tag], writes: Mapping[str, Tag]
) -> Driver:
    # The protocol libraries are slow to import, so load only the one in use.
    if isinstance(settings, ModbusTcpDevice):
        from drivers.modbus.tcp import ModbusTcpDriver

        return ModbusTcpDriver(name, settings, _checked(reads, ModbusTag), _checked(writes, ModbusTag))
    if isinstance(settings, ModbusRtuDevice | ModbusRtuOverTcpDevice):
        from drivers.modbus.rtu import ModbusRtuDriver

        return ModbusRtuDriver(name, settings, _checked(reads, ModbusTag), _checked(writes, ModbusTag))
    if isinstance(settings, TclabDevice):
        from drivers.tclab import TclabDriver

        return TclabDriver(name, settings, _checked(reads, TclabTag), _checked(writes, TclabTag))
    from drivers.opcua import OpcUaDriver

    return OpcUaDriver(name, settings, _checked(reads, OpcUaTag), _checked(writes, OpcUaTag))
