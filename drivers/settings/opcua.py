"""OPC UA devices and tags."""

import base64
import re
from contextlib import suppress
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from drivers.settings.base import Device, Settings

_GUID = r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"


class OpcUaDevice(Device):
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


class OpcUaTag(Settings):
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
