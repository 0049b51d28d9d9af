"""The size limits that no single setting declares. Each is checked before anything of that size is built."""

from controller.settings.errors import InputError

CONFIG_MEGABYTES = 10
MODEL_MEGABYTES = 200
LONGEST_HORIZON = 2000  # samples; also bounds dead time, which a longer horizon could not see past
MOST_MOVES = 4000  # over all MVs
MOST_STATES = 1000  # in one state-space sub-model, whose filter is dense
HIGHEST_ORDER = 20  # of one channel
EXPRESSION_LENGTH, EXPRESSION_PARTS, EXPRESSION_DEPTH = 4000, 400, 20  # characters, tokens, nesting
MOST_REPORTED = 200  # mistakes in one error
MOST_SAMPLES = 10_000_000  # of a simulation or a step test
LARGEST, SMALLEST = 1e100, 1e-100  # of any number, and of one that must be above 0; their squares still fit
LONGEST_YEARS = 150  # of any duration; "999999h", for ever, is shorter
LONGEST_SECONDS = LONGEST_YEARS * 365.25 * 86400
SHORTEST_SECONDS = 1e-9


def check_seconds(flag: str, seconds: float) -> None:
    if not SHORTEST_SECONDS <= seconds <= LONGEST_SECONDS:
        raise InputError(f"{flag} must be from {SHORTEST_SECONDS:g} s to {LONGEST_YEARS} years")
