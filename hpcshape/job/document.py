"""TOML files as nested dictionaries, and `--set` on them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from hpcshape.errors import InputError
from hpcshape.job.text import read_text

Document = dict[str, Any]

MAX_BYTES = 1_000_000
MAX_DEPTH = 20

_FLAG = re.compile(r"^[ \t]*[\w.]+[ \t]*=[ \t]*(true|false)\b", re.IGNORECASE | re.MULTILINE)


def read_document(path: Path) -> Document:
    """A TOML file with its keys in lower case."""
    text = _FLAG.sub(lambda match: match[0].lower(), read_text(path, MAX_BYTES))
    try:
        return lower_keys(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_syntax(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep; check the brackets") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value of `key=value`. A value that is not TOML is a string."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {setting}: write key=value, as in --set design.volume=0.4")
    try:
        return key.lower(), lower_keys(tomllib.loads(f"value = {text}"))["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(
                f"--set {key}: the value is not valid TOML; close its brackets, "
                "and quote the whole setting for the shell"
            ) from None
        return key.lower(), {"true": True, "false": False}.get(text.lower(), text)


def as_toml(value: Any) -> str:
    """The text that `parse_setting` reads as this value."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_as_key(k)} = {as_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _as_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else as_toml(key)


def as_toml_file(document: Document) -> str:
    """Plain values first, and then each table with its keys."""
    plain, tables = [], []
    for name, value in document.items():
        if isinstance(value, dict) or _holds_tables(value):
            header = f"[{name}]" if isinstance(value, dict) else f"[[{name}]]"
            for table in [value] if isinstance(value, dict) else value:
                tables += ["", header, *(f"{key} = {as_toml(each)}" for key, each in table.items())]
        else:
            plain.append(f"{name} = {as_toml(value)}")
    return "\n".join(plain + tables)


def with_value(document: Document, key: str, value: Any) -> Document:
    """A copy of the document in which the dotted key has the value."""

    def assign(node: Any, parts: list[str], walked: str) -> Any:
        if not parts:
            return value
        part, rest = parts[0], parts[1:]
        here = f"{walked}.{part}".lstrip(".")
        if isinstance(node, list) or (node is None and part.isdecimal()):
            entries = list(node or [])
            if not part.isdecimal() or len(part) > 9 or int(part) > len(entries):
                raise InputError(
                    f"--set {key}: {walked} is a list of {len(entries)}; "
                    f"follow it with a number that counts from 0, as in {walked}.0"
                )
            if int(part) == len(entries):
                entries.append(None)
            entries[int(part)] = assign(entries[int(part)], rest, here)
            return entries
        if not isinstance(node, dict):
            # A plain number turns into the mean of a random quantity.
            node = {"mean": node, "std": 0.0} if isinstance(node, int | float) else {}
        return node | {part: assign(node.get(part), rest, here)}

    if key.count(".") > MAX_DEPTH:
        raise InputError(f"--set {key[:60]}...: nested more than {MAX_DEPTH} deep; check the key")
    changed: Document = assign(document, key.split("."), "")
    return changed


def flatten(node: Any, prefix: str = "") -> dict[str, Any]:
    """Every value by its dotted key. A list of plain values counts as one value."""
    if isinstance(node, list) and any(isinstance(entry, dict) for entry in node):
        node = dict(enumerate(node))
    if not isinstance(node, dict):
        return {prefix[:-1]: node}
    return {
        k: v for key, entry in node.items() for k, v in flatten(entry, f"{prefix}{key}.").items()
    }


def lower_keys(node: Any, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(node, list):
        return [lower_keys(entry, depth + 1) for entry in node]
    if not isinstance(node, dict):
        return node
    lowered: Document = {}
    for key, entry in node.items():
        name, entry = key.strip().lower(), lower_keys(entry, depth + 1)
        if name in lowered and not (isinstance(entry, list) and _holds_tables(lowered[name])):
            raise ValueError(f"{name} stands twice, in different letter case; keep one")
        lowered[name] = lowered[name] + entry if name in lowered else entry
    return lowered


def _holds_tables(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(entry, dict) for entry in node)


_SYNTAX_CAUSES = (
    (r"[“”„‘’«»]", 'it has curly quotes; use straight ones (")'),
    (r"[−–—]", "it has a typographic dash; use a plain minus (-)"),
    (r"=\s*-?\d+,\d", "it has a decimal comma; use a point, as in 0.3"),
    (r"[^\d]\.\d|\d\.(?!\d)", "a number needs a digit on each side of its point, as in 0.5"),
    (r"=\s*(?:True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "a backslash in double quotes starts an escape; use / or single quotes"),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", 'text needs quotes, as in "strain"'),
    (r"^\s*\w+\s*:", "write key = value, with an equals sign"),
)


def _explain_syntax(text: str, message: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)", message)
    if not place:
        return f"not valid TOML: {message}; look for a bracket or a quote that is not closed"
    line = text.split("\n")[int(place[1]) - 1].strip()
    code = line.partition("#")[0]
    causes = (cause for pattern, cause in _SYNTAX_CAUSES if re.search(pattern, code))
    cause = next(causes, message[: place.start()].strip().lower())
    return f"line {place[1]} is not valid TOML: {cause}\n    {line[:120]}"
