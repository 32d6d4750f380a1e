"""A campaign's own files: the list of its runs, and the table of their results."""

import csv
import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hpcshape.errors import InputError
from hpcshape.job.document import Document, as_toml
from hpcshape.store.files import write_atomically
from hpcshape.store.result import read_summary
from hpcshape.store.summary import Figures, limits_of, margin, part_of, verdict_of

FORMAT_VERSION = 1
MANIFEST, TABLE, SHEET = "campaign.json", "results.csv", "designs.png"

_FIGURES = ("compliance", "volume", "iterations", "mesh_error", "seconds")
_PART_FIGURES = (
    *("compliance", "mass", "volume"),
    *("peak_stress", "peak_displacement", "buckling_factor"),
)
_LIMIT_FIGURES = (
    *("quantity", "allowed", "value", "margin", "met"),
    *("probability", "reached", "reached_low", "reached_high", "verdict"),
)


@dataclass(frozen=True)
class Member:
    """One run of a campaign. `failure` is "invalid" or "failed", with its cause in `message`."""

    name: str
    changes: Document
    failure: str = ""
    message: str = ""

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {as_toml(value)}" for key, value in self.changes.items())


def is_campaign(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def write_manifest(folder: Path, members: list[Member]) -> None:
    manifest = {"format_version": FORMAT_VERSION, "runs": [asdict(each) for each in members]}
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, default=str).encode())


def read_manifest(folder: Path) -> list[Member]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder / MANIFEST} is from a newer hpcshape; upgrade this one")
        return [Member(**each) for each in manifest["runs"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged; repeat the sweep to mend it") from None


def table_rows(folder: Path, members: list[Member]) -> list[dict[str, Any]]:
    keys = list(dict.fromkeys(key for member in members for key in member.changes))
    summaries = [{} if each.failure else read_summary(folder / each.name) for each in members]
    rows, limits = [], max((len(limits_of(each)) for each in summaries), default=0)
    for member, summary in zip(members, summaries, strict=True):
        low, high = summary.get("compliance_interval") or (None, None)
        row = {"run": member.name} | {key: member.changes.get(key) for key in keys}
        row["status"] = member.failure or summary.get("status", "unfinished")
        row |= {key: summary.get(key) for key in _FIGURES}
        notes = member.message or "; ".join(summary.get("warnings", []))
        row |= {"compliance_low": low, "compliance_high": high, "message": notes}
        row |= {f"part_{key}": part_of(summary).get(key) for key in _PART_FIGURES}
        row |= _limit_columns(limits_of(summary), limits)
        rows.append(row | {"objective": summary.get("objective")})
    return rows


def _limit_columns(limits: list[Figures], count: int) -> Figures:
    """For `count` limits, so that all rows have the same columns."""
    columns: Figures = {}
    for index, limit in enumerate(limits + [{}] * (count - len(limits))):
        low, high = limit.get("reached_interval") or (None, None)
        derived = {"margin": margin(limit), "verdict": verdict_of(limit)} if limit else {}
        figures = limit | derived | {"reached_low": low, "reached_high": high}
        columns |= {f"limit_{index}_{key}": figures.get(key) for key in _LIMIT_FIGURES}
    return columns


def write_table(folder: Path, members: list[Member]) -> None:
    text, rows = io.StringIO(), table_rows(folder, members)
    lines = [list(rows[0]), *(row.values() for row in rows)]
    csv.writer(text).writerows([_as_cell(value) for value in line] for line in lines)
    write_atomically(folder / TABLE, text.getvalue().encode(errors="replace"))


def _as_cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, list | dict | bool):
        return as_toml(value)
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
