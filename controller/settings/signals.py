"""Every value that travels to or from a device, under one flat name.

A variable's own value goes by its name. The others go by `signal(name, role)`.
"""

from controller.settings.schema import Config
from controller.settings.schema.variables import OperatorTags
from drivers.registry import Tag


def signal(name: str, role: str) -> str:
    return f"{name}#{role}"


HEARTBEAT, IN_CONTROL = signal("", "heartbeat"), signal("", "in_control")
PLC_HEARTBEAT, PERMIT, SWITCH = signal("", "plc_heartbeat"), signal("", "permit"), signal("", "switch")
HANDSHAKE_SIGNALS = (HEARTBEAT, IN_CONTROL, PLC_HEARTBEAT, PERMIT, SWITCH)
HEARTBEAT_SENT, HEARTBEAT_READ = signal("", "heartbeat_sent"), signal("", "heartbeat_read")
_MV_ROLES = ("measured", "remote", "wound_up_low", "wound_up_high")
FLAG_ROLES = ("quality", "remote", "wound_up_low", "wound_up_high", "in_service")
VARIABLE_ROLES = ("quality", "stamp", "marker", *_MV_ROLES, *OperatorTags.model_fields)


def read_tags(config: Config) -> dict[str, Tag]:
    tags = {name: variable.read for name, variable in config.sensors.items()}
    tags |= {name: mv.read or mv.write for name, mv in config.mv.items()}
    for name, variable in config.sensors.items():
        tags[signal(name, "quality")] = variable.quality
    for name, cv in config.cv.items():
        tags[signal(name, "marker")] = cv.analyser.marker if cv.analyser else None
    for name, mv in config.mv.items():
        for role in _MV_ROLES:
            tags[signal(name, role)] = getattr(mv, role)
    for name, optimised in (config.cv | config.mv).items():
        tags |= {signal(name, key): tag for key, tag in optimised.operator.given().items()}
    handshake = config.handshake
    tags |= {PLC_HEARTBEAT: handshake.plc_heartbeat, PERMIT: handshake.permit, SWITCH: handshake.switch}
    return {key: tag for key, tag in tags.items() if tag}


def flag_tags(config: Config) -> dict[str, Tag]:
    """Those of `read_tags` that say yes or no."""
    keys = {
        PERMIT,
        SWITCH,
        *(signal(name, role) for name in (*config.sensors, *config.mv) for role in FLAG_ROLES),
    }
    keys |= {
        signal(name, "marker") for name, cv in config.cv.items() if cv.analyser and cv.analyser.new == "flag"
    }
    return {key: tag for key, tag in read_tags(config).items() if key in keys}


def write_tags(config: Config) -> dict[str, Tag]:
    tags = {name: mv.write for name, mv in config.mv.items()}
    tags |= {HEARTBEAT: config.handshake.heartbeat, IN_CONTROL: config.handshake.in_control}
    return {key: tag for key, tag in tags.items() if tag}
