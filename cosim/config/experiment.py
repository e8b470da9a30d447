"""A whole experiment."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from cosim.common.clock import ticks
from cosim.config.base import MOST_PERIOD_STEPS, Name, Section, Span
from cosim.config.coordination import CoordinationConfig
from cosim.config.microgrid import MicrogridConfig
from cosim.config.operator import AreaConfig, MarketConfig
from cosim.config.sources import SignalConfig


def _dotted(table: Any) -> Any:
    """TOML makes nested tables of dotted keys without quotes. This joins them again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= {f"{key}.{rest}": v for rest, v in _dotted(value).items()} if isinstance(value, dict) else {key: value}
    return flat


class AcConfig(Section):
    solver: Literal["batch", "pandapower"] = "batch"
    check_steps: Annotated[int, Field(ge=1)] = 2


class TracesConfig(Section):
    detail: Literal["full", "fleet", "periods"] = "full"
    consensus_steps: list[Annotated[int, Field(ge=0)]] | None = None


class PlanConfig(Section):
    horizon_h: Annotated[float, Field(gt=0, le=168)] = 24.0
    foresight: Literal["perfect", "yesterday"] = "perfect"


class StudyConfig(Section):
    runs: Annotated[int, Field(ge=1, le=1_000_000)] = 20
    sweep: Annotated[dict[str, Annotated[list[JsonValue], Field(min_length=1)]], BeforeValidator(_dotted)] = {}
    keep_traces: bool = True


class Experiment(Section):
    seed: Annotated[int, Field(ge=0)] = 1
    duration_s: Span | None = None
    start: Name | None = None
    signal: SignalConfig = SignalConfig()
    market: MarketConfig = MarketConfig()
    plan: PlanConfig = PlanConfig()
    coordination: CoordinationConfig = CoordinationConfig()
    area: AreaConfig = AreaConfig()
    ac: AcConfig = AcConfig()
    traces: TracesConfig = TracesConfig()
    microgrid: Annotated[list[MicrogridConfig], Field(min_length=1, max_length=20_000)]
    study: StudyConfig = StudyConfig()

    @property
    def period_steps(self) -> int:
        return ticks(self.market.period_s) // ticks(self.signal.step_s)

    @property
    def plans(self) -> bool:
        """Whether any microgrid plans for profit."""
        return any(microgrid.strategy == "profit" for microgrid in self.microgrid)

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
    def _plans_have_prices(self) -> Self:
        if self.plans and self.market.prices is None:
            raise ValueError(
                'a plan for profit (strategy = "profit") needs market.prices, a file or a number: in the fleet\'s '
                "own auction there is no price to plan for. To trade energy alone, set it to 0"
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
