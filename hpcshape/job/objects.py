"""A script's tables as a job file would hold them, with a reference for each function in them."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hpcshape.errors import InputError
from hpcshape.job.document import MAX_DEPTH, Document, lower_keys
from hpcshape.job.references import IN_MEMORY, KEYS


def as_plain(tables: Mapping[str, Any], objects: dict[str, Any]) -> Document:
    """Tuples, paths and NumPy's numbers and arrays are converted. The code goes into `objects`."""

    def convert(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    def named(node: Any, key: str, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise RecursionError(f"it is nested more than {MAX_DEPTH} deep")
        if isinstance(node, Mapping):
            return {k: named(v, str(k).rpartition(".")[2], depth + 1) for k, v in node.items()}
        if isinstance(node, list | tuple):
            return [named(each, key, depth + 1) for each in node]
        if not (callable(node) or hasattr(node, "rvs") or hasattr(node, "icdf")):
            return node
        reference = _reference_to(node, objects)
        return reference if key.strip().lower() in KEYS else {"distribution": reference}

    try:
        return dict(lower_keys(json.loads(json.dumps(named(tables, "", 0), default=convert))))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"the job cannot be read: {error}") from None


def with_objects(node: Any, objects: Mapping[str, Any]) -> Any:
    """Puts them back in place of their references."""
    if isinstance(node, dict):
        return {key: with_objects(each, objects) for key, each in node.items()}
    if isinstance(node, list):
        return [with_objects(each, objects) for each in node]
    return objects.get(node, node) if isinstance(node, str) else node


def _reference_to(code: Any, objects: dict[str, Any]) -> str:
    """By its name, which goes into the results. Several of one name are numbered."""
    name = getattr(code, "__name__", None) or getattr(getattr(code, "dist", None), "name", None)
    name = re.sub(r"\W|^\d+", "", str(name or type(code).__name__))[:90] or "function"
    reference, count = f"{IN_MEMORY}:{name}", 1
    while objects.setdefault(reference, code) is not code:
        count += 1
        reference = f"{IN_MEMORY}:{name}_{count}"
    return reference
