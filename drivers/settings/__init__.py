"""Settings for devices and tags."""

import base64
import re
import sys
from contextlib import suppress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

_LARGEST_FLOAT32 = (2 - 2.0**-23) * 2.0**127
_GUID = r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"


from drivers.settings.modbus import ModbusTag, ModbusTcpDevice
from drivers.settings.opcua import OpcUaDevice, OpcUaTag

__all__ = ["DeviceSettings", "ModbusTag", "ModbusTcpDevice", "OpcUaDevice", "OpcUaTag", "Tag"]


DeviceSettings = Annotated[ModbusTcpDevice | OpcUaDevice, Field(discriminator="protocol")]
Tag = ModbusTag | OpcUaTag
