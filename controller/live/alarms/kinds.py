"""Every kind of alarm: how urgent it is, what it is called, what to do about it, and what can cause it."""

from dataclasses import dataclass
from typing import Literal

from controller.settings.schema.variables import OperatorTags
from controller.settings.signals import FLAG_ROLES, signal

Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")
SHED = signal("", "shed")


@dataclass(frozen=True)
class AlarmKind:
    """In every text, `{name}` stands for the variable, device or part that the alarm is about."""

    priority: Priority
    text: str
    action: str
    reads: tuple[str, ...] = ()  # signals that it rests on: whatever spoils one of them is its cause
    writes: tuple[str, ...] = ()  # likewise
    causes: tuple[str, ...] = ()  # the keys of alarms that explain it
    follows: tuple[str, ...] = ()  # kinds of which any alarm explains it, if that one came first
    lingers: int = 2  # cycles for which it may outlast its cause


_ENGINEER = "Tell the control engineer"
_DISK = "Control goes on. Have the free space and the disk of the controller's PC checked."
_FLAG = AlarmKind(
    "medium",
    "A status tag of {name} reads neither on nor off",
    f"{_ENGINEER}: the tag's values are not those configured.",
)

KINDS: dict[str, AlarmKind] = {
    "shed": AlarmKind(
        "high",
        "Control has stopped",
        "Run the unit from its own loops. Once the cause is put right, resume control.",
        lingers=0,
    ),
    "link": AlarmKind(
        "high",
        "No answer from {name}",
        "Check the power and cable of {name}, and watch its loops yourself. It reconnects by itself.",
    ),
    "internal": AlarmKind(
        "high", "A fault in zonempc itself ({name})", f"{_ENGINEER}. The plant is not at fault."
    ),
    "permit": AlarmKind(
        "high",
        "The PLC gives no permit to control",
        "Find the interlock or switch that holds the permit off. Resume control once it is back.",
        reads=("#permit",),
    ),
    "plc_heartbeat": AlarmKind(
        "high",
        "The PLC shows no sign of life",
        "Check that the PLC is in run, and do not trust its readings until it is.",
        reads=("#plc_heartbeat",),
    ),
    "switch": AlarmKind(
        "high",
        "The controller's on/off switch cannot be read",
        "Have the switch's tag checked in the PLC.",
        reads=("#switch",),
    ),
    "heartbeat": AlarmKind(
        "high",
        "Another controller seems to be writing to the PLC",
        "Have the second controller found and stopped, then resume control.",
    ),
    "supervision": AlarmKind(
        "high",
        "Control of {name} was doing harm, and is stopped",
        f"Steady {{name}} by hand, and check its instrument and valves. {_ENGINEER} before resuming.",
    ),
    "hung": AlarmKind(
        "high", "The controller's calculation hangs", "Run the unit by hand, and have zonempc restarted."
    ),
    "solver": AlarmKind(
        "medium",
        "No moves could be worked out",
        f"The set-points are held: watch the unit. {_ENGINEER} if it goes on.",
        causes=("control law#internal", "#hung"),
    ),
    "cv": AlarmKind(
        "medium",
        "{name} has no good reading",
        "Have it checked, or take it out of service.",
        reads=("{name}", "{name}#quality"),
    ),
    "dv": AlarmKind(
        "low",
        "{name} has no good reading",
        "Have the instrument checked. Meanwhile, changes in {name} are not anticipated.",
        reads=("{name}", "{name}#quality"),
    ),
    "mv": AlarmKind(
        "medium",
        "{name} cannot be moved",
        "Put its loop in remote, with a set-point in range, or take {name} out of service.",
        reads=("{name}", "{name}#remote"),
    ),
    "status": AlarmKind(
        "low",
        "The state of the {name} loop cannot be read",
        "Have its status tags checked. Meanwhile {name} may not move in one or both directions.",
        reads=("{name}#measured", "{name}#wound_up_low", "{name}#wound_up_high"),
    ),
    "stuck": AlarmKind(
        "medium",
        "{name} does not follow the controller",
        "Check its valve and the mode of its loop, then resume control.",
        causes=("{name}#write",),
        writes=("{name}",),
    ),
    "contested": AlarmKind(
        "medium", "Something else keeps moving {name}", "Find out who or what moves it, then resume control."
    ),
    "write": AlarmKind(
        "medium",
        "A write of {name} has failed",
        "If it goes on, have the PLC checked: it must accept writes to this tag.",
        writes=("{name}",),
        lingers=11,
    ),
    "guard": AlarmKind(
        "medium", "An unsafe move of {name} was blocked", f"Nothing was written. {_ENGINEER}."
    ),
    "operator": AlarmKind(
        "medium",
        "The settings of {name} from your screen are not accepted",
        "Check that its limits are in range, with low below high. The last good ones are in force.",
        reads=tuple(signal("{name}", role) for role in OperatorTags.model_fields),
    ),
    "waiting": AlarmKind(
        "medium",
        "Nothing moves until every set-point has been read",
        "Have the tag of the unread set-point checked.",
        follows=("mv", "link"),
    ),
    **{f"{role}_value": _FLAG for role in (*FLAG_ROLES, "marker", "permit", "switch")},
    "model": AlarmKind(
        "low",
        "{name} does not respond as the controller expects",
        f"Look for a stuck valve or a changed instrument. {_ENGINEER}.",
    ),
    "channel": AlarmKind(
        "low",
        "The model of {name} no longer fits the plant",
        f"Control goes on. {_ENGINEER}, who can retest it.",
    ),
    "audit": AlarmKind("low", "The model is not being checked", f"Control goes on. {_ENGINEER}."),
    "overrun": AlarmKind(
        "low",
        "The controller is skipping samples",
        f"{_ENGINEER} if it goes on.",
        follows=("link", "solver"),
        lingers=11,
    ),
    "history": AlarmKind(
        "low", "The history is not being recorded", _DISK, causes=("history store#internal",)
    ),
    "checkpoint": AlarmKind(
        "low", "The controller cannot save its state", _DISK, causes=("checkpoint store#internal",)
    ),
    "log": AlarmKind("low", "Lines of the log are being lost", f"Control goes on. {_ENGINEER}."),
    "reporting": AlarmKind(
        "low",
        "Screens and records may be out of date",
        f"Control goes on. {_ENGINEER}.",
        causes=("cycle listener#internal",),
    ),
    "web": AlarmKind("low", "The console cannot be reached", f"Control goes on. {_ENGINEER}."),
    "credentials": AlarmKind(
        "medium", "Nobody can log in", f"{_ENGINEER}. To stop control meanwhile, use the PLC."
    ),
    "systemd": AlarmKind(
        "medium", "The PC's watchdog does not hear the controller", f"{_ENGINEER}: it may be restarted."
    ),
}

# So that a kind which the table lacks is still seen.
UNKNOWN = AlarmKind("medium", "An alarm of {name}", f"Read its detail. {_ENGINEER}.")
