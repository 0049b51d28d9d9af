"""The mark on limits that a program has guessed, which keeps the controller from writing to a plant."""

from collections.abc import Collection

from controller.settings.schema import Config

_MOST_NAMED = 12


def marked(config: Config) -> list[str]:
    """Also those that are out of service, since an operator can put them back."""
    return [name for name, variable in (config.cv | config.mv).items() if variable.needs_review]


def awaited_review(config: Config) -> str | None:
    """Why nothing may be written, and what to do about it."""
    if not (names := marked(config)):
        return None
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return (
        f"the limits of {', '.join(names[:_MOST_NAMED])}{more} are guesses; "
        "review them, then remove `needs_review` from the configuration"
    )


def with_marks(config: Config, names: Collection[str]) -> Config:
    """With the mark on these variables alone. Only for runs that reach no plant."""
    if set(marked(config)) == set(names):
        return config
    groups = {
        group: {
            name: variable.model_copy(update={"needs_review": name in names})
            for name, variable in getattr(config, group).items()
        }
        for group in ("cv", "mv")
    }
    return config.model_copy(update=groups)
