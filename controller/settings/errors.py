"""The errors raised for a user's own mistakes."""


class InputError(ValueError):
    """A mistake that the user can mend. The command line prints the message and exits with 2."""


class ConfigError(InputError):
    """One or more mistakes in a configuration; the message lists them all, one on each line."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems
