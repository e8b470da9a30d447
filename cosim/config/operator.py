"""The operator's side: ``[market]`` and ``[area]``."""

import unicodedata
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.common.clock import ticks
from cosim.common.currency import currency_code
from cosim.config.base import Bounded, Constant, NonNegative, Positive, Power, Price, Section, Share, Span, Time
from cosim.config.sources import PriceConfig, Rules, TimedConfig

USUAL_REGA_PER_H = 6.0
_ONLY_UNDER = {
    "score": ("pjm",),
    "rega_mileage": ("pjm",),
    "score_interval_s": ("pjm", "pjm-2025"),
    "least_paid_score": ("pjm", "pjm-2025"),
}


def _currency(label: str) -> str:
    if not 0 < len(label) <= 8 or not all(each.isalpha() or unicodedata.category(each) == "Sc" for each in label):
        raise ValueError('a currency is a code or a sign of up to 8 characters, such as "CHF" or "€"')
    return currency_code(label)


class MarketConfig(Section):
    period_s: Span = 900.0
    requirement_up_mw: Bounded | None = None
    requirement_down_mw: Bounded | None = None
    initial_mileage_per_h: Bounded = 27.0
    capacity_shortage_price: Price = 200.0
    mileage_shortage_price: Price = 55.0
    minimum_offer_mw: NonNegative = 0.1  # unless it is given, a scenario puts the rule book's in its place
    rules: Rules = "caiso"
    block_s: Span | None = None
    currency: Annotated[str, AfterValidator(_currency)] | None = None
    score: Literal["classic", "2025"] = "classic"
    score_interval_s: Annotated[float, Field(ge=10, le=3600)] = 1800.0
    least_paid_score: Share = 0.25
    prices: Price | PriceConfig | None = None
    energy_prices: Annotated[float, Field(ge=-1e9, le=1e9)] | PriceConfig | None = None
    rega_mileage: Positive | TimedConfig = USUAL_REGA_PER_H

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for key, names in _ONLY_UNDER.items():
            implied = key == "score" and self.rules == "pjm-2025"
            if self.rules not in names and not implied and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} applies only with rules = " + " or ".join(f'"{name}"' for name in names))
        if self.block_s is not None and ticks(self.block_s) % ticks(self.period_s):
            raise ValueError(f"block_s = {self.block_s:g} is not a multiple of period_s = {self.period_s:g}")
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
