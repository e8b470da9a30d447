"""The keys that name a file and say how to read it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.config.base import Name, NonNegative, Positive, Power, Section, Step, Time

Rules = Literal["caiso", "pjm", "pjm-2025", "fcr", "afrr"]
MOST_DEVIATION_HZ = 5.0  # no grid runs further from its nominal frequency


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


class PriceConfig(SeriesConfig):
    location: int | Name | None = None


def _rising(points: list[list[float]]) -> list[list[float]]:
    deviations_hz, shares = zip(*points, strict=True)
    if list(deviations_hz) != sorted(deviations_hz) or list(shares) != sorted(shares):
        raise ValueError("each point is [Hz, share], and neither may fall from one point to the next")
    if not 0 < shares[-1] <= 1 or not 0 < deviations_hz[-1] <= MOST_DEVIATION_HZ:
        raise ValueError(f"the last point needs a deviation of up to {MOST_DEVIATION_HZ:g} Hz, and a share of up to 1")
    return points


_Point = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
Curve = Annotated[list[_Point], Field(min_length=1), AfterValidator(_rising)]


class FrequencyConfig(SeriesConfig):
    """The keys that turn a frequency into requests."""

    nominal_hz: Annotated[float, Field(ge=10, le=1000)] | None = None
    curve: Curve | None = None


class TelemetryConfig(FrequencyConfig):
    request: int | Name | None = None
    response: int | Name | None = None
    assigned_mw: Positive | None = None
    baseline_mw: Power = 0.0
    rules: Literal["classic", "2025"] | Rules = "classic"


class SignalConfig(FrequencyConfig):
    source: Name = "reg-d"
    scale_mw: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    step_s: Step = 2.0
    unit: Literal["MW", "kW", "Hz", "mHz"] | None = None
    full_scale: Positive | None = None
    invert: bool = False

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if self.unit and self.full_scale:
            raise ValueError("give unit or full_scale, not both")
        if (self.curve or self.nominal_hz) and (self.full_scale or self.unit in ("MW", "kW")):
            raise ValueError('curve and nominal_hz are for a frequency, whose unit is "Hz" or "mHz"')
        return self


class ProfileConfig(SeriesConfig):
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    fit: Literal["peak", "mean"] | None = None
    scale: Power = 1.0
    cumulative: bool | None = None


class LoadProfileConfig(ProfileConfig):
    loads: Annotated[list[int | str], Field(min_length=1)] | None = None
