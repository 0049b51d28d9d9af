"""The error raised for mistakes in a configuration."""


class ConfigError(ValueError):
    """One or more mistakes; the message lists them all, one on each line."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems
