"""Who may reach the HTTP server, and how."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from controller.settings.schema.fields import Section


def _host(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,}", name):
        raise ValueError('write a name or an address alone, such as "edge1.plant", with no scheme or port')
    return name.lower()


class WebSettings(Section):
    credentials: str | None = Field(
        default=None, description="The file of credentials; NAME.credentials.json beside NAME.toml if absent."
    )
    hosts: list[Annotated[str, AfterValidator(_host)]] = Field(
        default=[],
        description="Names by which clients reach the server, besides localhost and its own address.",
    )
    certificate: str | None = Field(default=None, description="A PEM certificate chain. Turns on TLS.")
    private_key: str | None = Field(
        default=None, description="Its unencrypted PEM key, unless that is in the same file."
    )
    allow_plain_http: bool = Field(
        default=False, description="Accept credentials without TLS when listening beyond loopback."
    )
