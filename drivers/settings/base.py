"""What all devices and tags share."""

from pydantic import BaseModel, ConfigDict, Field

_LARGEST_FLOAT32 = (2 - 2.0**-23) * 2.0**127
_GUID = r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Device(Settings):
    simulated: bool = Field(default=False, description="The device is a simulated plant.")
    connect_timeout: float = Field(default=5.0, gt=0, description="Seconds to connect.")
