"""Turns what is wrong with a file into lines that name the key and the fix."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hpcshape.errors import InputError
from hpcshape.job.values import NUMBER_TAG, TABLE_TAG

_MAX_LISTED = 40

_EXPECTED = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:,}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:,}",
    "too_short": "must have at least {min_length} entries",
    "too_long": "must have at most {max_length} entries",
    "string_too_short": "must have at least one character",
    "string_too_long": "must have at most {max_length} characters",
    "string_pattern_mismatch": "must be a time such as 01:30:00",
    "literal_error": "must be {expected}",
}


class Mistake(NamedTuple):
    key: str
    message: str


def refusal(source: str, mistakes: Sequence[Mistake]) -> InputError:
    """One error that lists all the mistakes."""
    lines = [f"  {key}: {message}" for key, message in mistakes[:_MAX_LISTED]]
    if len(mistakes) > _MAX_LISTED:
        lines.append(f"  and {len(mistakes) - _MAX_LISTED} more")
    count = "1 mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    return InputError("\n".join([f"{source} has {count}:", *lines]))


def did_you_mean(word: str, known: Iterable[str]) -> str:
    close = get_close_matches(word[:100], list(known), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def schema_mistakes(error: ValidationError, model: type[BaseModel]) -> list[Mistake]:
    mistakes = []
    for detail in error.errors():
        path = [part for part in detail["loc"] if part not in (NUMBER_TAG, TABLE_TAG)]
        mistakes.append(Mistake(".".join(map(str, path)), _explain(detail, path, model)))
    return mistakes


def _explain(detail: ErrorDetails, path: list[str | int], model: type[BaseModel]) -> str:
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is missing; add it"
    if kind == "extra_forbidden":
        return _explain_unknown(path, model)
    if kind == "list_type" and isinstance(given, dict) and len(path) == 1:
        return f"there can be several, so write [[{path[0]}]] with double brackets"
    expected = _EXPECTED[kind].format(**context) if kind in _EXPECTED else detail["msg"]
    hint = ""
    if kind == "literal_error":
        hint = did_you_mean(str(given), context["expected"].split("'")[1::2])
    elif kind in ("float_type", "int_type") and isinstance(given, str):
        hint = "; write it without quotes or a unit, and with a decimal point"
    return f"{expected}, not {repr(given)[:60]}{hint}"


def _explain_unknown(path: list[str | int], root: type[BaseModel]) -> str:
    model = root
    for part in path[:-1]:
        if isinstance(part, str):
            model = next(tables_in(model.model_fields[part].annotation))
    word, known = str(path[-1]), list(model.model_fields)
    elsewhere = [
        f"{name}.{word}"
        for name, field in root.model_fields.items()
        for table in tables_in(field.annotation)
        if word in table.model_fields
    ]
    hint = did_you_mean(word, known) or (elsewhere and f"; did you mean {elsewhere[0]}?")
    return f"is not a known key{hint or '; the keys here are ' + ', '.join(known)}"


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a key of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)
