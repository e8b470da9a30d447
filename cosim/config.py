"""The schema of an experiment file. docs/experiments.md describes every key."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

TICKS_PER_S = 1_000_000
LONGEST_RUN_S = 400 * 86_400
MOST_PERIOD_STEPS = 86_400
CONTROLLABLE, AREA = "controllable", "area"
PASS_SCORE = 0.75

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Time = Annotated[float, Field(ge=0, le=LONGEST_RUN_S)]
Span = Annotated[float, Field(ge=1 / TICKS_PER_S, le=LONGEST_RUN_S)]
Step = Annotated[float, Field(ge=0.001, le=86_400)]
Hour = Annotated[float, Field(ge=0, le=24)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Sigma = Annotated[float, Field(ge=0, le=10)]
Power = Annotated[float, Field(ge=-1e6, le=1e6)]
Price = Annotated[float, Field(ge=0, le=1e9)]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
GraphName = Literal["ring", "directed-ring", "ring-with-chords", "complete", "random"]
Edge = Annotated[list[int | str], Field(min_length=2, max_length=2)]


def ticks(seconds: float) -> int:
    """A time on the simulation's integer clock."""
    return round(seconds * TICKS_PER_S)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _dotted(table: Any) -> Any:
    """TOML makes nested tables of dotted keys without quotes. This joins them again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= {f"{key}.{rest}": v for rest, v in _dotted(value).items()} if isinstance(value, dict) else {key: value}
    return flat


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class TableConfig(Section):
    """A file with a table in it. Its name alone will do."""

    source: Name
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value


class TimedConfig(TableConfig):
    start: Time | Name | None = None
    max_gap_s: Time | None = None

    def gap_s(self, usual_s: float) -> float:
        return usual_s if self.max_gap_s is None else self.max_gap_s

    def starting(self, start: str | None) -> Self:
        """With this start, unless it has its own."""
        return self.model_copy(update={"start": start}) if self.start is None else self


class SeriesConfig(TimedConfig):
    column: int | Name | None = None
    time_column: int | Name | None = None
    sample_step_s: Step | None = None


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
    stamp: Literal["start", "end"] = "start"


class LoadProfileConfig(ProfileConfig):
    loads: Annotated[list[int | str], Field(min_length=1)] | None = None


class MarketConfig(Section):
    period_s: Span = 900.0
    requirement_up_mw: NonNegative | None = None
    requirement_down_mw: NonNegative | None = None
    initial_mileage_per_h: NonNegative = 27.0
    capacity_shortage_price: Price = 200.0
    mileage_shortage_price: Price = 55.0
    minimum_offer_mw: NonNegative = 0.1
    rules: Literal["caiso", "pjm"] = "caiso"
    score: Annotated[Literal["classic", "2025"], BeforeValidator(str)] = "classic"
    score_interval_s: Annotated[float, Field(ge=10, le=3600)] = 1800.0
    least_paid_score: Share = 0.25
    prices: TimedConfig | None = None
    rega_mileage: Positive | TimedConfig = 6.0

    @model_validator(mode="after")
    def _pjm_keys_need_pjm(self) -> Self:
        for key in ("score", "score_interval_s", "least_paid_score", "prices", "rega_mileage"):
            if self.rules != "pjm" and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} applies only with rules = "pjm"')
        return self


class AreaConfig(Section):
    base_mw: Positive = 1000.0
    nominal_hz: Positive = 60.0
    inertia_s: Positive = 5.0
    damping: NonNegative = 0.8
    droop: Positive = 0.05
    governor_s: Positive = 0.2
    turbine_s: Positive = 0.5
    ramp_mw_per_s: NonNegative = 0.5
    proportional_gain: NonNegative = 0.1
    integral_gain_per_s: NonNegative = 0.1
    bias_mw_per_tenth_hz: Annotated[float, Field(lt=0)] | None = None
    epsilon_hz: Positive = 0.018
    load_step_mw: Power = 0.0
    load_step_at_s: Time = 60.0
    load_sigma_mw: NonNegative = 0.0
    load_correlation_time_s: NonNegative = 300.0

    @property
    def bias(self) -> float:
        """B in MW per 0.1 Hz. By default it is the area's natural response."""
        return self.bias_mw_per_tenth_hz or -(self.damping + 1 / self.droop) * self.base_mw / self.nominal_hz / 10


class GdacConfig(Section):
    start: Literal["zero", "paper"] = "zero"
    step: Positive = 0.001
    mu: Positive = 1000.0
    mu_box: Positive = 1100.0
    beta: Positive = 400.0
    nu: Positive = 400.0
    edge_weight: Positive | None = None


class SaddlePointConfig(Section):
    step: Positive = 0.001


class Interval(Section):
    start_s: Time = 0.0
    end_s: Time = LONGEST_RUN_S

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError(f"end_s = {self.end_s:g} is not after start_s = {self.start_s:g}")
        return self


class LinkOutageConfig(Interval):
    link: Edge


class DropoutConfig(Interval):
    microgrid: int | str


class CoordinationConfig(Section):
    method: Literal["consensus", "gdac", "saddle-point", "central", "proportional"] = "consensus"
    graph: GraphName | list[Edge] = "ring"
    degree: Annotated[int, Field(ge=2)] = 4
    informed: int | str = 0
    substep_s: Span = 0.001
    substeps_per_event: Annotated[int, Field(ge=1)] | None = None
    loss: Share = 0.0
    delay_s: Time = 0.0
    max_rounds: Annotated[int, Field(ge=1, le=1_000_000)] = 1_000_000
    outage: list[LinkOutageConfig] = []
    dropout: list[DropoutConfig] = []
    gdac: GdacConfig = GdacConfig()
    saddle_point: SaddlePointConfig = SaddlePointConfig()


class AcConfig(Section):
    solver: Literal["batch", "pandapower"] = "batch"
    check_steps: Annotated[int, Field(ge=1)] = 2


class TracesConfig(Section):
    detail: Literal["full", "fleet"] = "full"
    consensus_steps: list[Annotated[int, Field(ge=0)]] | None = None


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


class DerConfig(Section):
    name: Name | None = None
    bus: int | str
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
    load: LoadConfig = LoadConfig()
    risk: RiskConfig = RiskConfig()
    mileage_price: Price = 0.0
    mileage_steps: NonNegative | None = None
    sustain_s: Span | None = None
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


class StudyConfig(Section):
    runs: Annotated[int, Field(ge=1, le=1_000_000)] = 20
    sweep: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)] = {}
    keep_traces: bool = True


class Experiment(Section):
    seed: Annotated[int, Field(ge=0)] = 1
    duration_s: Span | None = None
    start: Name | None = None
    signal: SignalConfig = SignalConfig()
    market: MarketConfig = MarketConfig()
    coordination: CoordinationConfig = CoordinationConfig()
    area: AreaConfig = AreaConfig()
    ac: AcConfig = AcConfig()
    traces: TracesConfig = TracesConfig()
    microgrid: Annotated[list[MicrogridConfig], Field(min_length=1, max_length=20_000)]
    study: StudyConfig = StudyConfig()

    @property
    def period_steps(self) -> int:
        return ticks(self.market.period_s) // ticks(self.signal.step_s)

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        step_s = self.signal.step_s
        for key, span_s in (("market.period_s", self.market.period_s), ("duration_s", self.duration_s)):
            if span_s is not None and ticks(span_s) % ticks(step_s):
                raise ValueError(f"{key} = {span_s:g} is not a multiple of signal.step_s = {step_s:g}")
        if not 1 <= self.period_steps <= MOST_PERIOD_STEPS:
            raise ValueError(f"a period has {self.period_steps:,} AGC steps, and the limit is {MOST_PERIOD_STEPS:,}")
        if self.coordination.substep_s > step_s:
            raise ValueError(
                f"coordination.substep_s = {self.coordination.substep_s:g} is longer than signal.step_s = {step_s:g}"
            )
        return self

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen: set[str] = set()
        for microgrid in self.microgrid:
            if microgrid.name in seen:
                raise ValueError(f'two microgrids are named "{microgrid.name}"')
            seen.add(microgrid.name)
        return self
