"""Settings for devices and tags."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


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
    max_block: int = Field(default=125, ge=4, le=125, description="Most registers per read.")
    max_gap: int = Field(default=0, ge=0, description="Most unused addresses a read bridges.")
    write_function: Literal[6, 16] = Field(default=16, description="Function that writes a 16-bit value.")


class OpcUaDevice(_Device):
    protocol: Literal["opcua"] = Field(description="The protocol.")
    url: str = Field(pattern=r"^opc\.tcp://.+", description="Endpoint address.")
    security: Literal["none"] = Field(description="Security policy; must be stated.")
    max_nodes: int | None = Field(
        default=None, ge=1, description="Most nodes per request; default: the server's limit."
    )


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if (self.type == "bool") != (self.table in ("coil", "discrete")):
            raise ValueError("the coil and discrete tables, and only they, take type bool")
        if self.address + self.width > 65536:
            raise ValueError("the value runs past address 65535")
        return self


class OpcUaTag(_Settings):
    device: str = Field(description="Name of the device.")
    namespace: str = Field(min_length=1, description="Namespace URI, not its index.")
    node: str = Field(pattern=r"^(i=\d+|[sgb]=.+)$", description="Identifier, such as s=Steam.SP.")


DeviceSettings = Annotated[ModbusTcpDevice | OpcUaDevice, Field(discriminator="protocol")]
Tag = ModbusTag | OpcUaTag
