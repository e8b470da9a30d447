"""The operator's side: ``[market]`` and ``[area]``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.config.base import Bounded, Constant, NonNegative, Positive, Power, Price, Section, Share, Span, Time
from cosim.config.sources import TimedConfig


class MarketConfig(Section):
    period_s: Span = 900.0
    requirement_up_mw: Bounded | None = None
    requirement_down_mw: Bounded | None = None
    initial_mileage_per_h: Bounded = 27.0
    capacity_shortage_price: Price = 200.0
    mileage_shortage_price: Price = 55.0
    minimum_offer_mw: NonNegative = 0.1
    rules: Literal["caiso", "pjm"] = "caiso"
    score: Literal["classic", "2025"] = "classic"
    score_interval_s: Annotated[float, Field(ge=10, le=3600)] = 1800.0
    least_paid_score: Share = 0.25
    prices: TimedConfig | None = None
    rega_mileage: Positive | TimedConfig = 6.0

    @model_validator(mode="after")
    def _pjm_keys_need_pjm(self) -> Self:
        for key in ("score", "score_interval_s", "least_paid_score", "prices", "rega_mileage"):
            if self.rules != "pjm" and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} applies only with rules = "pjm"')
        if self.rules == "pjm" and len({self.requirement_up_mw, self.requirement_down_mw} - {None}) > 1:
            raise ValueError("the PJM-style product is symmetric, so the two requirements must be equal")
        return self


class AreaConfig(Section):
    base_mw: Constant = 1000.0
    nominal_hz: Constant = 60.0
    inertia_s: Constant = 5.0
    damping: Bounded = 0.8
    droop: Constant = 0.05
    governor_s: Constant = 0.2
    turbine_s: Constant = 0.5
    ramp_mw_per_s: NonNegative = 0.5
    proportional_gain: NonNegative = 0.1
    integral_gain_per_s: NonNegative = 0.1
    bias_mw_per_tenth_hz: Annotated[float, Field(lt=0)] | None = None
    epsilon_hz: Constant = 0.018
    load_step_mw: Power = 0.0
    load_step_at_s: Time = 60.0
    load_sigma_mw: Bounded = 0.0
    load_correlation_time_s: NonNegative = 300.0

    @property
    def bias(self) -> float:
        """B in MW per 0.1 Hz. By default it is the area's natural response."""
        return self.bias_mw_per_tenth_hz or -(self.damping + 1 / self.droop) * self.base_mw / self.nominal_hz / 10
