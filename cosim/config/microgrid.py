"""The keys of ``[[microgrid]]`` and its DERs."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.config.base import (
    CONTROLLABLE,
    Bounded,
    Efficiency,
    Hour,
    Name,
    NonNegative,
    Positive,
    Power,
    Price,
    Probability,
    Section,
    Share,
    Sigma,
    Span,
    Time,
)
from cosim.config.reactive import DEFAULT_VOLT_VAR, MvarPerMw, Rating, VoltVarCurve
from cosim.config.sources import LoadProfileConfig, ProfileConfig, TableConfig

DerRow = tuple[str, dict[str, Any]]  # a DER before it is checked: where the user wrote it, and its keys


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _phase_as_text(bus: Any) -> Any:
    """Without quotes, ``bus = 675.1`` is a number."""
    return repr(bus) if isinstance(bus, float) and bus % 1 > 0 else bus


class LoadConfig(Section):
    scale: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    sigma: Sigma | list[Sigma] = 0.0
    correlation: Share = 0.0
    covariance: list[list[float]] | TableConfig | None = None
    correlation_time_s: NonNegative = 300.0
    distribution: Literal["gaussian", "student-t"] = "gaussian"
    degrees_of_freedom: Annotated[float, Field(gt=2)] = 4.0
    profile: Annotated[list[LoadProfileConfig], BeforeValidator(_as_list)] = []

    @property
    def tail_freedom(self) -> float | None:
        """The degrees of freedom of a heavy-tailed law, or None for the Gaussian."""
        return self.degrees_of_freedom if self.distribution == "student-t" else None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if self.covariance is not None and (self.sigma or self.correlation):
            raise ValueError("give covariance, or sigma and correlation, not both")
        return self


class GridLimitsConfig(Section):
    unrated_mva: Positive | None = None
    ratings_mva: dict[str, Positive] = {}
    vm_min_pu: Annotated[float, Field(gt=0, lt=2)] | None = None
    vm_max_pu: Annotated[float, Field(gt=0, le=2)] | None = None


class RiskConfig(Section):
    capacity: Probability = 0.1
    line: Probability = 0.001


_BATTERY_KEYS = (
    "soc_min",
    "soc_max",
    "soc_initial",
    "soc_target",
    "charge_efficiency",
    "discharge_efficiency",
    "recovery_s",
    "wear_cost",
)


class SessionsConfig(TableConfig):
    """A log of charging sessions."""

    start: Time | Name | None = None
    time_zone: Name | None = None


class DerConfig(Section):
    name: Name | None = None
    bus: Annotated[int | str, BeforeValidator(_phase_as_text)]
    p_min_mw: Power = 0.0
    p_max_mw: Power
    p_base_mw: Power = 0.0
    ramp_mw_per_s: NonNegative | None = None
    cost_quadratic: Price = 0.0
    cost_linear: Price = 0.0
    lag_s: Time = 0.0
    outage_start_s: Time | None = None
    outage_end_s: Time | None = None
    available_from_h: Hour = 0.0
    available_to_h: Hour = 24.0
    p_unavailable_mw: Power | None = None
    energy_mwh: Positive | None = None
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    soc_initial: Share = 0.5
    soc_target: Share | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    recovery_s: Span = 1800.0
    wear_cost: Price = 0.0
    profile: ProfileConfig | None = None
    forecast_sigma: Sigma = 0.0
    headroom: Share = 0.1
    sessions: SessionsConfig | None = None
    charger_mw: Annotated[float, Field(ge=1e-6, le=100)] | None = None
    s_max_mva: Rating | None = None
    reactive: Literal["none", "fixed", "volt-var"] = "none"
    q_per_p: MvarPerMw | None = None
    volt_var: VoltVarCurve | None = None

    @property
    def rating_mva(self) -> float:
        return self.s_max_mva or max(abs(self.p_min_mw), abs(self.p_max_mw))

    @property
    def curve(self) -> list[list[float]]:
        return self.volt_var or DEFAULT_VOLT_VAR

    @property
    def sure_mw(self) -> float:
        """The active power that the rating leaves, either way and at any voltage."""
        if self.reactive == "volt-var":
            return self.rating_mva * math.sqrt(1 - max(share**2 for _, share in self.curve))
        return self.rating_mva / math.hypot(1, self.q_per_p or 0.0)

    @model_validator(mode="before")
    @classmethod
    def _site_only_charges(cls, keys: Any) -> Any:
        return {"p_max_mw": 0.0} | keys if isinstance(keys, dict) and keys.get("sessions") is not None else keys

    @model_validator(mode="after")
    def _site_fits(self) -> Self:
        if self.sessions is None:
            if self.charger_mw is not None:
                raise ValueError("charger_mw needs sessions")
            return self
        if self.energy_mwh is not None or self.profile:
            raise ValueError("a charging site has no energy_mwh or profile. Make its battery or PV a DER of its own")
        if self.p_min_mw > -1e-6:
            raise ValueError("a charging site needs its connection as a negative p_min_mw, such as -0.3 for 300 kW")
        if self.p_max_mw != 0:
            raise ValueError("cars only charge, so a charging site has p_max_mw = 0")
        for key in ("p_base_mw", "p_unavailable_mw"):
            if getattr(self, key):
                raise ValueError(f"a charging site has no {key}, since its cars set its power")
        return self

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        for owner, keys in (("energy_mwh", _BATTERY_KEYS), ("profile", ("forecast_sigma", "headroom"))):
            for key in keys if getattr(self, owner) is None else ():
                if getattr(self, key) not in (0, type(self).model_fields[key].default):
                    raise ValueError(f"{key} needs {owner}")
        if self.energy_mwh is not None and (self.profile or not self.p_min_mw <= 0 <= self.p_max_mw):
            raise ValueError("a battery has no profile, and its power limits must lie on both sides of 0")
        for key in ("soc_initial", "soc_target"):
            if (share := getattr(self, key)) is not None and not self.soc_min <= share <= self.soc_max:
                raise ValueError(
                    f"{key} = {share:g} is outside soc_min = {self.soc_min:g} to soc_max = {self.soc_max:g}"
                )
        if self.outage_end_s is not None and self.outage_end_s <= (self.outage_start_s or 0):
            raise ValueError("outage_end_s is not after outage_start_s")
        if self.available_from_h == self.available_to_h:
            raise ValueError("available_from_h and available_to_h are the same. Leave both out for the whole day")
        return self

    @model_validator(mode="after")
    def _baseline_within_limits(self) -> Self:
        if self.p_min_mw > self.p_max_mw:
            raise ValueError(f"p_min_mw = {self.p_min_mw:g} is above p_max_mw = {self.p_max_mw:g}")
        if self.profile is None and not self.p_min_mw <= self.p_base_mw <= self.p_max_mw:
            raise ValueError(
                f"the baseline p_base_mw = {self.p_base_mw:g} is outside its limits, "
                f"p_min_mw = {self.p_min_mw:g} to p_max_mw = {self.p_max_mw:g}"
            )
        return self

    @model_validator(mode="after")
    def _law_fits(self) -> Self:
        if self.reactive == "fixed" and self.q_per_p is None:
            raise ValueError('reactive = "fixed" needs q_per_p, such as -0.33 to absorb 0.33 Mvar for each MW given')
        if self.reactive != "fixed" and self.q_per_p:
            raise ValueError('q_per_p needs reactive = "fixed"')
        if self.reactive != "volt-var" and self.volt_var is not None:
            raise ValueError('volt_var needs reactive = "volt-var"')
        return self

    @model_validator(mode="after")
    def _rating_carries_what_must_flow(self) -> Self:
        if self.s_max_mva is None and self.reactive == "none":
            return self
        needed_mw = {
            "p_base_mw": self.p_base_mw if self.profile is None else 0.0,
            "p_unavailable_mw": self.p_unavailable_mw or 0.0,
            "p_min_mw": max(self.p_min_mw, 0.0),
            "p_max_mw": min(self.p_max_mw, 0.0),
        }
        for key, power_mw in needed_mw.items():
            if abs(power_mw) > self.sure_mw:
                beside = "" if self.reactive == "none" else " beside the reactive power"
                raise ValueError(
                    f"{key} = {power_mw:g} is beyond the {self.sure_mw:.6g} MW that s_max_mva = {self.rating_mva:g} "
                    f"can always carry{beside}. Raise s_max_mva"
                )
        if self.sessions is not None and self.sure_mw < 1e-6:
            raise ValueError("the reactive power leaves a charging site nothing of s_max_mva for its cars")
        return self


class DerDefaultsConfig(Section):
    ramp_mw_per_s: NonNegative | None = None
    cost_quadratic: Price | None = None
    cost_linear: Price | None = None


class MicrogridConfig(Section):
    name: Name
    grid: Name
    tie: int | Name | None = None
    limits: GridLimitsConfig = GridLimitsConfig()
    network_model: Literal["dc", "transport", "ac"] = "dc"
    strategy: Literal["cost", "profit"] = "cost"
    meter: Literal["tie", "ders"] = "tie"
    taps: Literal["moving", "frozen"] = "moving"
    load: LoadConfig = LoadConfig()
    risk: RiskConfig = RiskConfig()
    mileage_price: Price = 0.0
    mileage_steps: Bounded | None = None
    compensate_lag: bool = False
    sustain_s: Span | None = None
    soc_band: Share = 0.05
    sky_correlation_time_s: NonNegative = 300.0
    ders: TableConfig | None = None
    der: list[DerConfig] = []
    der_defaults: DerDefaultsConfig = DerDefaultsConfig()

    @property
    def takes_controllable(self) -> bool:
        return self.ders is not None and self.ders.source == CONTROLLABLE

    @model_validator(mode="after")
    def _has_ders(self) -> Self:
        if not self.der and self.ders is None:
            raise ValueError('it has no DERs. Add [[microgrid.der]] tables, or ders = "table.csv"')
        return self
