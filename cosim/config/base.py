"""What every table of the schema shares: strictness, ranges and the clock."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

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


def ticks(seconds: float) -> int:
    """A time on the simulation's integer clock."""
    return round(seconds * TICKS_PER_S)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
