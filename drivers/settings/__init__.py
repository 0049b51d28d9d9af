"""Settings for devices and tags."""

from typing import Annotated

from pydantic import Field

from drivers.settings.modbus import ModbusTag, ModbusTcpDevice
from drivers.settings.opcua import OpcUaDevice, OpcUaTag

__all__ = ["DeviceSettings", "ModbusTag", "ModbusTcpDevice", "OpcUaDevice", "OpcUaTag", "Tag"]


DeviceSettings = Annotated[ModbusTcpDevice | OpcUaDevice, Field(discriminator="protocol")]
Tag = ModbusTag | OpcUaTag
