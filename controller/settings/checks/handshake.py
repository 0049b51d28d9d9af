"""The handshake, the operators' tags and the checks on signals: settings that need each other."""

from collections.abc import Iterator

from controller.settings.checks.names import NAMED, entries
from controller.settings.checks.tags import under
from controller.settings.messages import Key, Problem, dotted
from controller.settings.placeholder import unless_invalid
from controller.settings.schema import CV, DV, MV, Auxiliary, Config
from controller.settings.signals import HANDSHAKE_SIGNALS, VARIABLE_ROLES, signal


def check_handshake(config: Config) -> Iterator[Problem]:
    yield from _names(config)
    for role in ("heartbeat", "in_control"):
        with unless_invalid():
            if tag := getattr(config.handshake, role):
                yield from under(("handshake", role), tag.access_problems())
                yield from under(("handshake", role), tag.flag_problems())
    with unless_invalid():
        if config.handshake.plc_timeout is not None and config.handshake.plc_heartbeat is None:
            yield ("handshake", "plc_timeout"), "has no effect without a plc_heartbeat tag"
    for group in ("cv", "dv", "aux"):
        for name, variable in entries(getattr(config, group)):
            yield from _age((group, name), variable)
    for name, cv in entries(config.cv):
        yield from _cv_tags(("cv", name), cv)
    for name, mv in entries(config.mv):
        yield from _mv_tags(("mv", name), mv)


def _names(config: Config) -> Iterator[Problem]:
    """Variables and the other signals share one set of names."""
    variables = [(group, name) for group in NAMED for name, _ in entries(getattr(config, group))]
    taken = dict.fromkeys(HANDSHAKE_SIGNALS, "the handshake")
    taken |= {signal(key[1], role): dotted(key) for key in variables for role in VARIABLE_ROLES}
    for key in variables:
        if owner := taken.get(key[1]):
            yield key, f"this name is reserved for a signal of {owner}; choose another"


def _age(key: Key, variable: DV | Auxiliary) -> Iterator[Problem]:
    with unless_invalid():
        tag = variable.read
        if variable.max_age is not None and tag and not tag.has_timestamp:
            yield (*key, "max_age"), "needs an OPC UA tag, as no other has a timestamp; try frozen_after"


def _cv_tags(key: Key, cv: CV) -> Iterator[Problem]:
    with unless_invalid():
        if cv.operator.setpoint is not None and cv.setpoint is None:
            yield (*key, "operator", "setpoint"), "needs a CV with a setpoint; for a zone, use low and high"
    for edge in ("low", "high"):
        with unless_invalid():
            if getattr(cv.operator, edge) is not None and cv.setpoint is not None:
                yield (*key, "operator", edge), "needs a CV with a zone; for a set point, use setpoint"


def _mv_tags(key: Key, mv: MV) -> Iterator[Problem]:
    with unless_invalid():
        if mv.operator.setpoint is not None:
            yield (*key, "operator", "setpoint"), "is for CVs; an MV takes low, high and in_service"
    with unless_invalid():
        if mv.measured_tolerance is not None and mv.measured is None:
            yield (*key, "measured_tolerance"), "has no effect without a measured tag"
