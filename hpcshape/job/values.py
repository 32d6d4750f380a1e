"""The kinds of value that a job's keys take, with their limits."""

from math import hypot, inf, sqrt
from typing import Annotated, Any, Literal, Self, TypeGuard

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from hpcshape.job.references import is_reference, or_reference

MAX_CELLS = 20_000_000
MAX_SAMPLES = 10_000_000
MAX_TERMS = 2_000
STARTS = ("relaxed", "holes", "solid")
NUMBER_TAG, TABLE_TAG = "<number>", "<table>"

_LARGEST = 1e30


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _moderate(value: float) -> float:
    if value and not 1 / _LARGEST <= abs(value) <= _LARGEST:
        raise ValueError(f"{value:g} is too extreme to compute with; choose other units")
    return value


def _number_or_table(value: Any) -> str:
    return TABLE_TAG if isinstance(value, dict | list | BaseModel) else NUMBER_TAG


def _axis_letters(value: str) -> str:
    letters = set(value.lower()) - set(" ,")
    if not letters or not letters <= set("xyz"):
        raise ValueError(f'must be letters of the axes, as in "x" or "xy", not {value[:60]!r}')
    return "".join(sorted(letters))


def axes_of(letters: str) -> list[int]:
    return ["xyz".index(letter) for letter in letters]


AnyCase = BeforeValidator(_lower)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Magnitude = Annotated[Number, AfterValidator(_moderate)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_moderate)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
SampleCount = Annotated[Count, Field(ge=1, le=MAX_SAMPLES)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(min_length=1, max_length=4096)]
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Tags = Annotated[
    Annotated[Label, Tag(NUMBER_TAG)] | Annotated[list[Label], Field(min_length=1), Tag(TABLE_TAG)],
    Discriminator(lambda value: TABLE_TAG if isinstance(value, list) else NUMBER_TAG),
]
Axes = Annotated[str, AfterValidator(_axis_letters)]
Distribution = Annotated[Literal["normal", "lognormal", "uniform", "truncated_normal"], AnyCase]
Box = Annotated[
    list[list[Annotated[Number, Field(ge=-_LARGEST, le=_LARGEST)]]],
    Field(min_length=2, max_length=2),
]
Lengths = Annotated[
    Annotated[Positive, Tag(NUMBER_TAG)] | Annotated[list[Positive], Tag(TABLE_TAG)],
    Discriminator(_number_or_table),
]


def _has_length(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("has no length; give a direction such as [0, 0, -1]")
    return vector


Direction = Annotated[list[Magnitude], AfterValidator(_has_length)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Random(Table):
    """A random number, or with a correlation length a random field."""

    mean: Magnitude
    std: Annotated[Magnitude, Field(ge=0)]
    distribution: Annotated[Distribution, or_reference("gusts")] = "normal"
    lower: Number | None = None
    upper: Number | None = None
    correlation_length: Lengths | None = None
    energy: Annotated[Number, Field(gt=0, le=1)] = 0.9
    max_terms: Annotated[Count, Field(ge=1, le=MAX_TERMS)] = 100

    @property
    def limits(self) -> tuple[float, float]:
        """The range of the values."""
        if self.std == 0:
            return self.mean, self.mean
        if self.distribution == "uniform":
            return self.mean - sqrt(3) * self.std, self.mean + sqrt(3) * self.std
        if self.distribution == "lognormal":
            return 0.0, inf
        return -inf if self.lower is None else self.lower, inf if self.upper is None else self.upper

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if is_reference(self.distribution):
            return self  # Its figures come from the distribution itself.
        bounded = self.lower is not None or self.upper is not None
        if bounded != (self.distribution == "truncated_normal"):
            raise ValueError('lower or upper and distribution = "truncated_normal" go together')
        if self.distribution == "lognormal" and self.mean <= 0:
            raise ValueError("a lognormal quantity needs a mean above 0")
        if bounded and self.std and not self.limits[0] < self.mean < self.limits[1]:
            raise ValueError("the mean must lie between lower and upper")
        return self


Quantity = Annotated[
    Annotated[Magnitude, Tag(NUMBER_TAG)] | Annotated[Random, Tag(TABLE_TAG)],
    Discriminator(_number_or_table),
]


def _even(value: float | Random) -> float | Random:
    if isinstance(value, Random) and value.correlation_length is not None:
        raise ValueError("this is one number for the whole place; leave out correlation_length")
    return value


def _not_negative(value: float | Random) -> float | Random:
    if isinstance(value, Random) and value.limits[0] < 0:
        raise ValueError(
            "could fall below 0; use the default, lognormal distribution, "
            'or "truncated_normal" with a lower of 0 or more'
        )
    if mean_of(value) < 0:
        raise ValueError(f"must not be negative, and is {mean_of(value):g}")
    return value


def _above_zero(value: float | Random) -> float | Random:
    if mean_of(value) <= 0:
        raise ValueError(f"must be above 0, not {mean_of(value):g}")
    return value


def _lognormal(value: Any) -> Any:
    return {"distribution": "lognormal"} | value if isinstance(value, dict) else value


Scalar = Annotated[Quantity, AfterValidator(_even)]
"""It may be random, but is no field."""
Amount = Annotated[Scalar, BeforeValidator(_lognormal), AfterValidator(_not_negative)]
PositiveAmount = Annotated[
    Scalar, BeforeValidator(_lognormal), AfterValidator(_above_zero), AfterValidator(_not_negative)
]


class RandomVector(Table):
    """A vector along its mean, whose size is random."""

    mean: list[Magnitude]
    std: Annotated[Magnitude, Field(ge=0)]
    distribution: Distribution = "normal"
    lower: Number | None = None
    upper: Number | None = None

    @property
    def size(self) -> Random:
        return Random.model_validate(dict(self) | {"mean": hypot(*self.mean)})

    @model_validator(mode="after")
    def _has_axis_and_size(self) -> Self:
        if not any(self.mean):
            raise ValueError(
                "a mean of 0 has no axis; make a component random, as in [0, 0, {mean=0, std=5}]"
            )
        try:
            _ = self.size
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self


def _has_vector_mean(value: Any) -> str:
    mean = value.get("mean") if isinstance(value, dict) else getattr(value, "mean", None)
    return TABLE_TAG if isinstance(mean, list) else NUMBER_TAG


_Whole = Annotated[
    Annotated[Quantity, Tag(NUMBER_TAG)] | Annotated[RandomVector, Tag(TABLE_TAG)],
    Discriminator(_has_vector_mean),
]
Moment = Annotated[
    Annotated[_Whole, Tag(NUMBER_TAG)]
    | Annotated[list[Quantity], Field(min_length=1), Tag(TABLE_TAG)],
    Discriminator(lambda value: TABLE_TAG if isinstance(value, list) else NUMBER_TAG),
]
"""A number or a vector. It may be random as a whole, or in each of its components."""


def is_random(quantity: float | Random | None) -> TypeGuard[Random]:
    return isinstance(quantity, Random) and quantity.std > 0


def mean_of(law: float | Random) -> float:
    return law.mean if isinstance(law, Random) else law


def is_field(quantity: float | Random | None) -> bool:
    return is_random(quantity) and quantity.correlation_length is not None
