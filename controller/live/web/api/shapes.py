"""What the API takes and gives. Values are in engineering units; one that is unknown or infinite is null."""

import unicodedata
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from controller.live.cycle.modes import Mode
from controller.live.web.access.credentials import Role

Kind = Literal["cv", "mv", "dv", "constraint"]
Setting = bool | int | float | None
Series = list[float | None]
Status = Literal[
    "ok",
    "unknown",  # no cycle has run yet
    "bad",  # no good reading
    "out_of_service",
    "unavailable",  # an MV that is not ours to move
    "wound_up",
    "below",  # the value is beyond a limit
    "above",
    "given_up",  # the target is beyond a limit
    "at_low",  # the target rests on a limit
    "at_high",
    "at_rate",
]


class Shape(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="null", use_attribute_docstrings=True)


class Refusal(Shape):
    """The body of every answer with a status from 400 up."""

    detail: str


class Device(Shape):
    name: str
    protocol: str
    up: bool
    internal_error: bool
    """A fault in zonempc spoilt the last read, so the device may be sound."""
    latency: float | None
    """Of the last read, in seconds."""
    errors: int
    """Failed reads and writes since the start."""


class Alarm(Shape):
    key: str
    text: str


class Reading(Shape):
    name: str
    description: str = ""
    expression: str | None = None
    """Of a calculated CV or DV."""
    unit: str
    range: tuple[float, float] | None
    """Operator limits must lie within it. A constraint has none."""
    value: float | None
    """For an MV the set-point read back, and for a constraint its sum."""
    status: Status


class Limited(Reading):
    low: float | None
    """The limit as set. A set point, or `equals`, is both limits."""
    high: float | None
    target: float | None
    in_service: bool
    reason: str
    """What drives an MV, or why a limit is given up. May be empty."""
    active: list[str]
    """Its limits that the target or the plan meets: "low", "high", "setpoint", "rate" and so on."""
    shadow_price: float | None
    """The cost of raising by one unit the limit on which the target rests."""
    settings: dict[str, Setting]
    """Every setting that can be changed while running; null where the default applies."""
    from_tags: list[str]
    """The settings that are read from the plant, and so cannot be changed here."""


class Cv(Limited):
    estimate: float | None
    cost: float
    ranks: tuple[int, int]
    """Of the low and the high limit."""
    model_health: float | None
    """Above 1, the model is wrong."""
    adaptation: dict[str, float | None]
    """What an adaptive law has learnt; otherwise empty."""


class Mv(Limited):
    next: float | None
    """The set-point computed in this cycle. It is written only in control."""
    cost: float


class GivenUp(Shape):
    limit: str
    """Such as "top.high". The name of the variable is all before the last dot."""
    by: float | None
    to: list[str]
    reason: str


class HoldsBack(Shape):
    """A limit that keeps the cost up. Earnings are per hour if the costs are stated per hour."""

    limit: str
    """Such as "top.high"."""
    name: str
    setting: str
    """The key that relaxes it in a preview or a change: low, high, setpoint or equals."""
    value: float
    holds_to: float
    """How far it can be relaxed at this price, up to a tenth of the range."""
    price: float
    """What each unit of relaxing earns."""
    earns: float
    """What relaxing it to `holds_to` earns."""


class Retest(Shape):
    on: bool
    mvs: list[str]
    """Those being tested now."""
    state: Literal["moving", "yielding", "no room"] | None
    """What it did in the last cycle: made test moves, gave way to an upset, or found no room for them."""
    who: str
    """Who started it, or the last one."""
    samples: int
    longest: int
    """Its time limit, in samples."""
    ending: str
    """Why the last one ended. Empty while one is on."""
    testable: list[str]
    """The MVs of which a retest may be asked."""


class ModelInForce(Shape):
    name: str
    """Its file, and digits that change with its content."""
    previous: str | None
    """The model to which a reload can go back."""
    audited: float | None
    """The `time` of the latest audit: ask for that again when this changes."""


class State(Shape):
    age: float | None = None
    """Seconds since the last cycle ended."""
    cycling: bool = False
    """False when the values are stale."""
    name: str
    mode: Mode
    reason: str
    """Why it is in that mode."""
    cycle: int | None
    time: float | None
    """Of the readings, in Unix seconds."""
    period: float
    """Real seconds between cycles."""
    sample_time: float
    """Plant seconds between cycles. It differs from `period` only for a simulated plant."""
    time_unit: str
    seconds_per_unit: float
    solver: str | None
    """One of ok, fallback, held, waiting, idle, late, busy and error."""
    devices: list[Device]
    alarms: list[Alarm]
    cvs: list[Cv]
    mvs: list[Mv]
    dvs: list[Reading]
    constraints: list[Limited]
    given_up: list[GivenUp]
    holding_back: list[HoldsBack]
    """The largest earning first. Each is for that limit alone, so they do not add up."""
    weights: dict[str, float | None]
    """Of the sub-models."""
    model: ModelInForce
    retest: Retest


class Channel(Shape):
    """The numbers are null where the data cannot tell, and for a channel that the model lacks."""

    output: str
    input: str
    verdict: Literal["right", "wrong", "unknown"]
    gain_ratio: float | None
    """The plant's gain over the model's."""
    interval: tuple[float, float] | None
    """Of that ratio, at 95 %."""
    dead_time_error: float | None
    """The plant's dead time less the model's, in plant seconds."""
    dead_time_interval: tuple[float, float] | None
    lag_ratio: float | None
    """The plant's lags over the model's."""
    effect: float | None
    """Of a wrong channel: the share by which its error makes a correction miss."""
    settled: bool
    """More data would add nothing that matters."""
    text: str


class Audit(Shape):
    time: float | None = None
    """In Unix seconds. Null while there is no audit of the model in force."""
    why_none: str = ""
    samples: int = 0
    channels: list[Channel] = []
    """The wrong ones first, by their effect."""
    mvs_to_test: list[str] = []
    notes: list[str] = []


class Future(Shape):
    """A CV's prediction, or an MV's plan, each value of which holds until the next."""

    times: list[float]
    """Plant seconds after the latest sample."""
    values: Series


class Trend(Shape):
    name: str
    kind: Kind
    unit: str
    values: Series
    """One for each of `times`, as are `low` and `high`."""
    low: Series
    high: Series
    target: float | None
    future: Future | None
    short_of_target: str
    """Why `future` ends short of `target`. Empty if it arrives."""


class Trends(Shape):
    cycle: int | None
    time: float | None
    """Of the latest sample, in Unix seconds."""
    times: list[float]
    """Plant seconds from the latest sample: rising, and ending at 0."""
    trends: list[Trend]
    weights: dict[str, Series]
    """Of each sub-model, one for each of `times`."""


class Event(Shape):
    id: int
    time: float
    """In Unix seconds."""
    kind: str
    """One of info, warning, alarm, cleared, mode, shed, change, reload, login, refused, acknowledged,
    shelved and unshelved."""
    text: str
    subject: str
    who: str


class Events(Shape):
    events: list[Event]
    """The newest first."""


class Session(Shape):
    who: str | None
    role: Role | None
    read_only: bool
    """No credential exists, so nobody can change anything."""
    editable: dict[Kind, list[str]]
    """The settings that this role may change."""


class Outlook(Shape):
    target: float | None
    low: float | None
    high: float | None
    future: Future | None
    reason: str


class Effect(Shape):
    name: str
    kind: Kind
    unit: str
    value: float | None
    effect: float
    """The largest difference that the change makes to the target or the future, as a share of the range."""
    before: Outlook
    after: Outlook


class Preview(Shape):
    """`before` is without the change and `after` with it, both as if in control."""

    cycle: int
    current: dict[str, Setting]
    """The present values of the settings to be changed: pass them on as `expected`."""
    variables: list[Effect]
    """Every CV and MV: the changed one, then the most affected. Only the first 24 have a `future`."""
    given_up_before: list[GivenUp]
    given_up_after: list[GivenUp]
    warnings: list[str]


class Done(Shape):
    detail: str


def _one_line(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text):
        raise ValueError("must be one line of text, with no control characters")
    return text


def _moderate(settings: dict[str, Setting]) -> dict[str, Setting]:
    if any(value is not None and abs(value) > 1e15 for value in settings.values()):
        raise ValueError("a number is beyond the limit of 1e15")
    return settings


Line = Annotated[str, Field(max_length=500), AfterValidator(_one_line)]
Settings = Annotated[dict[Line, Setting], Field(min_length=1, max_length=50), AfterValidator(_moderate)]


class Request(Shape):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Login(Request):
    token: str = Field(max_length=500)


class Proposal(Request):
    name: Line
    """Of a CV, an MV or a constraint."""
    settings: Settings
    """By the keys of the configuration. Null restores a default."""


class Change(Proposal):
    note: Line = ""
    expected: Settings | None = None
    """The settings as they were seen. If one is different now, the answer is 409."""


class Reload(Request):
    accept_tuning: bool = False
    """Take this version's default tuning, in place of one that the data directory has kept."""
    go_back: bool = False
    """Read no files, but return to the configuration and model before the last change of model."""


class RetestStart(Request):
    mvs: list[Line] = []
    """Empty for every MV that can be tested."""
    note: Line = ""


class RetestStop(Request):
    note: Line = ""


class ModeChange(Request):
    mode: Mode = Field(strict=False)
    note: Line = ""
    expected: Mode | None = Field(default=None, strict=False)
    """The mode as it was seen. If it is another now, a request for control is answered with 409."""
