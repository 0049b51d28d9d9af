"""How the running controller deals with the plant and its faults."""

from pydantic import Field

from controller.settings.schema.fields import Duration, Section


class RuntimeSettings(Section):
    bad_cv_timeout: Duration | None = Field(
        default=None, description="How long to predict through a bad CV; 10 samples if absent."
    )
