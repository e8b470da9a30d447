"""What every table of the schema shares: strictness, ranges and the spelling of choices."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from cosim.common.clock import TICKS_PER_S

LONGEST_RUN_S = 400 * 86_400
MOST_PERIOD_STEPS = 86_400
CONTROLLABLE, AREA = "controllable", "area"


def _not_vanishing(value: float) -> float:
    if value < 1e-100:
        raise ValueError(f"{value:g} is too near 0 to divide by")
    return value


Positive = Annotated[float, Field(gt=0), AfterValidator(_not_vanishing)]
NonNegative = Annotated[float, Field(ge=0)]
# Far beyond any real value, yet within what the solvers take for finite.
Bounded = Annotated[float, Field(ge=0, le=1e12)]
Constant = Annotated[float, Field(ge=1e-12, le=1e12)]
Probability = Annotated[float, Field(gt=0, lt=1), AfterValidator(_not_vanishing)]
Share = Annotated[float, Field(ge=0, le=1)]
Time = Annotated[float, Field(ge=0, le=LONGEST_RUN_S)]
Span = Annotated[float, Field(ge=1 / TICKS_PER_S, le=LONGEST_RUN_S)]
Step = Annotated[float, Field(ge=0.001, le=86_400)]
Hour = Annotated[float, Field(ge=0, le=24)]
Efficiency = Annotated[float, Field(gt=0, le=1), AfterValidator(_not_vanishing)]
Sigma = Annotated[float, Field(ge=0, le=10)]
Power = Annotated[float, Field(ge=-1e6, le=1e6)]
Price = Annotated[float, Field(ge=0, le=1e9)]
Name = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]


def _loosely(word: str) -> str:
    return re.sub(r"[\s_-]+", "-", unicodedata.normalize("NFKC", word).strip().casefold())


def chosen(word: str, choices: Iterable[str]) -> str:
    """The choice that a word means, whatever its letter case, spaces and hyphens; or else the word itself."""
    matches = {choice for choice in choices if _loosely(choice) == _loosely(word)}
    return matches.pop() if len(matches) == 1 else word


def _literals(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for inner in get_args(annotation) for choice in _literals(inner)]


@cache
def _choices(section: type[BaseModel], key: str) -> list[str]:
    return _literals(section.model_fields[key].annotation)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _in_own_spelling(cls, value: Any, info: ValidationInfo) -> Any:
        """Every choice of the schema passes through here, so that the rest of the code meets one spelling."""
        if not isinstance(value, str | int):
            return value
        key, text = str(info.field_name), str(value)
        if cls.model_fields[key].annotation is bool:
            return {"true": True, "false": False}.get(_loosely(text), value)
        choices = _choices(cls, key)
        choice = chosen(text, choices) if choices else text
        if choice not in choices:
            return value
        if "mW" in text:
            raise ValueError(f'"{text}" would be milli. Write "{choice}" for mega')
        if "MHz" in text:
            raise ValueError(f'"{text}" would be mega. Write "{choice}" for milli')
        return choice
