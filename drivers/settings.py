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


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Device(_Settings):
    simulated: bool = Field(default=False, description="The device is a simulated plant.")
    connect_timeout: float = Field(default=5.0, gt=0, description="Seconds to connect.")


class ModbusTcpDevice(_Device):
    protocol: Literal["modbus-tcp"] = Field(description="The protocol.")
    host: str = Field(min_length=1, description="Host name or IP address.")
    port: int = Field(default=502, ge=1, le=65535, description="TCP port.")
    unit: int = Field(default=1, ge=0, le=255, description="Unit id.")
    max_block: int = Field(default=125, ge=4, le=125, description="Most registers per request.")
    max_gap: int = Field(default=0, ge=0, description="Most unused addresses a read bridges.")
    write_function: Literal[6, 16] = Field(
        default=16, description="6 writes each 16-bit value, and each coil, in its own request."
    )


class OpcUaDevice(_Device):
    protocol: Literal["opcua"] = Field(description="The protocol.")
    url: str = Field(description="Endpoint address, such as opc.tcp://plc1:4840.")
    security: Literal["none"] = Field(description="Security policy; must be stated.")
    max_nodes: int | None = Field(
        default=None, ge=1, description="Most nodes per request; default: the server's limit."
    )

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        with suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
                return url
        raise ValueError("write opc.tcp://HOST:PORT; the port is usually 4840")


class ModbusTag(_Settings):
    device: str = Field(description="Name of the device.")
    table: Literal["coil", "discrete", "input", "holding"] = Field(description="Modbus table.")
    address: int = Field(ge=0, le=65535, description="Address, counted from 0.")
    type: Literal["bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = (
        Field(description="Data type; bool for coils and discrete inputs.")
    )
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = Field(
        default="ABCD", description="Byte order; A is the most significant byte."
    )
    scale: float = Field(default=1.0, description="Value = raw * scale + offset.")
    offset: float = Field(default=0.0, description="Value = raw * scale + offset.")
    fault_values: tuple[int, ...] = Field(default=(), description="Raw values that mean a fault.")

    @property
    def width(self) -> int:
        """The number of addresses that the value takes."""
        return 1 if self.type == "bool" else int(self.type[-2:]) // 16

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def raw_range(self) -> tuple[float, float]:
        """The least and the greatest unscaled value that the type holds."""
        if self.is_float:
            largest = _LARGEST_FLOAT32 if self.type == "float32" else sys.float_info.max
            return -largest, largest
        count: int = 2 if self.type == "bool" else 2 ** (16 * self.width)
        low = -count // 2 if self.type.startswith("int") else 0
        return low, low + count - 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if (self.type == "bool") != (self.table in ("coil", "discrete")):
            raise ValueError("the coil and discrete tables, and only they, take type bool")
        if self.address + self.width > 65536:
            raise ValueError("the value runs past address 65535")
        low, high = self.raw_range
        largest_pattern = 1 if self.type == "bool" else 2 ** (16 * self.width) - 1
        for fault in self.fault_values:
            if not low <= fault <= max(high, largest_pattern):
                raise ValueError(f"fault_values: {self.type} can never hold {fault}")
        return self


class OpcUaTag(_Settings):
    device: str = Field(description="Name of the device.")
    namespace: str = Field(min_length=1, description="Namespace URI, not its index.")
    node: str = Field(description="Identifier, such as s=Steam.SP.")

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str) -> str:
        if node.startswith(("ns=", "nsu=")):
            raise ValueError("leave out the ns= part, and give the namespace's URI as namespace")
        with suppress(ValueError):
            if (
                re.fullmatch(f"s=.+|g={_GUID}", node)
                or (re.fullmatch("i=[0-9]+", node) and int(node[2:]) < 2**32)
                or (node.startswith("b=") and base64.b64decode(node[2:], validate=True))
            ):
                return node
        raise ValueError("write s=TEXT, i=NUMBER, g=GUID or b=BASE64")


DeviceSettings = Annotated[ModbusTcpDevice | OpcUaDevice, Field(discriminator="protocol")]
Tag = ModbusTag | OpcUaTag
