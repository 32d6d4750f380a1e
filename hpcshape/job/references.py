"""How a job names something of the user's own: `FILE.py:NAME`."""

import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    GetPydanticSchema,
    ValidatorFunctionWrapHandler,
)
from pydantic_core import core_schema

IN_MEMORY = "<python>"
"""Stands for the file, where a script or a notebook has handed over the object itself."""
KEYS = ("minimize", "maximize", "risk", "functional", "distribution")
"""Those that take a reference."""

_REFERENCE = re.compile(rf"([^\0\n]{{1,4096}}\.py|{IN_MEMORY}):[^\W\d]\w{{0,99}}")
_ADVICE = 'a Python file and a name in it, as in "model.py:{}"'


def is_reference(value: object) -> bool:
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value))


def file_of(reference: str) -> str:
    return reference.rpartition(":")[0]


def name_of(reference: str) -> str:
    return reference.rpartition(":")[2]


def or_reference(example: str) -> GetPydanticSchema:
    """Lets a key that has a few choices take a reference too."""

    def validate(value: Any, choices: ValidatorFunctionWrapHandler) -> Any:
        if isinstance(value, str) and (":" in value or value.endswith(".py")):
            return _checked(value, example)
        return choices(value)

    as_text = core_schema.simple_ser_schema("str")
    return GetPydanticSchema(
        lambda kind, schema_of: core_schema.no_info_wrap_validator_function(
            validate, schema_of(kind), serialization=as_text
        )
    )


def _checked(value: str, example: str = "stroke") -> str:
    if not is_reference(value):
        raise ValueError(f"must be {_ADVICE.format(example)}, not {value[-60:]!r}")
    return value


Reference = Annotated[str, AfterValidator(_checked)]
