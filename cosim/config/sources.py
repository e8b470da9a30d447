"""The keys that name a file and say how to read it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.config.base import Name, Positive, Power, Section, Step, Time


class TableConfig(Section):
    """A file with a table in it. Its name alone will do."""

    source: Name
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value


class TimedConfig(TableConfig):
    start: Time | Name | None = None
    max_gap_s: Time | None = None
    time_column: int | Name | None = None
    time_zone: Name | None = None
    stamp: Literal["start", "end"] | None = None
    sample_step_s: Step | None = None

    def gap_s(self, usual_s: float) -> float:
        return usual_s if self.max_gap_s is None else self.max_gap_s

    def starting(self, start: str | None) -> Self:
        """With this start, unless it has its own."""
        return self.model_copy(update={"start": start}) if self.start is None else self


class SeriesConfig(TimedConfig):
    column: int | Name | None = None


class TelemetryConfig(SeriesConfig):
    request: int | Name | None = None
    response: int | Name | None = None
    assigned_mw: Positive | None = None
    baseline_mw: Power = 0.0
    rules: Literal["classic", "2025"] = "classic"


class SignalConfig(SeriesConfig):
    source: Name = "reg-d"
    scale_mw: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    step_s: Step = 2.0
    unit: Literal["MW", "kW"] | None = None
    full_scale: Positive | None = None
    invert: bool = False

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if self.unit and self.full_scale:
            raise ValueError("give unit or full_scale, not both")
        return self


class ProfileConfig(SeriesConfig):
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    fit: Literal["peak", "mean"] | None = None
    scale: Power = 1.0
    cumulative: bool | None = None


class LoadProfileConfig(ProfileConfig):
    loads: Annotated[list[int | str], Field(min_length=1)] | None = None
