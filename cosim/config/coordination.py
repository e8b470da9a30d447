"""The keys of ``[coordination]``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.config.base import LONGEST_RUN_S, Constant, Section, Share, Span, Time

GraphName = Literal["ring", "directed-ring", "ring-with-chords", "complete", "random"]
Edge = Annotated[list[int | str], Field(min_length=2, max_length=2)]


class GdacConfig(Section):
    start: Literal["zero", "paper"] = "zero"
    step: Constant = 0.001
    mu: Constant = 1000.0
    mu_box: Constant = 1100.0
    beta: Constant = 400.0
    nu: Constant = 400.0
    edge_weight: Constant | None = None


class SaddlePointConfig(Section):
    step: Constant = 0.001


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
