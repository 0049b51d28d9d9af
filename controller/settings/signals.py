"""Every value that travels to or from a device, under one flat name.

A variable's own value goes by its name. The others go by `signal(name, role)`.
"""

from controller.settings.schema import Config
from drivers.settings import Tag


def signal(name: str, role: str) -> str:
    return f"{name}#{role}"


def read_tags(config: Config) -> dict[str, Tag]:
    tags = {name: variable.read for name, variable in (config.cv | config.dv).items()}
    for name, mv in config.mv.items():
        tags |= {name: mv.read or mv.write, signal(name, "measured"): mv.measured}
    for name, cv in config.cv.items():
        if cv.analyser:
            tags[signal(name, "marker")] = cv.analyser.marker
    return {key: tag for key, tag in tags.items() if tag}


def write_tags(config: Config) -> dict[str, Tag]:
    return {name: mv.write for name, mv in config.mv.items() if mv.write}
