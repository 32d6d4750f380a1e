"""Writes the report of a run, or those of a campaign and its runs."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from hpcshape.errors import InputError
from hpcshape.report.campaign_page import RunEntry, campaign_page
from hpcshape.report.page import run_page
from hpcshape.runner.saved import open_saved
from hpcshape.store.campaign import is_campaign, read_manifest
from hpcshape.store.files import check_destination, write_atomically

REPORT = "report.html"


def write_reports(folder: Path, to: Path | None = None, with_runs: bool = True) -> Iterator[Path]:
    """Yields each page once it is written. The folder's own comes last."""
    path = to or (folder if folder.is_dir() else folder.parent) / REPORT
    if not is_campaign(folder):
        saved = open_saved(folder)
        yield _write(path, run_page(saved.problem, saved.result))
        return
    members, entries = read_manifest(folder), []
    check_destination(path, "--to", ".html", ".htm")
    for member in members:
        own = folder / member.name
        if member.failure or not any(own.glob("*.h5")):
            entries.append(RunEntry.without_design(member))
            continue
        try:
            saved = open_saved(own)
        except InputError as error:
            entries.append(RunEntry.without_design(member, str(error)))
            continue
        # Pages that go elsewhere stay together, so that they can be sent on.
        link = f"{to.stem}-runs/{member.name}.html" if to else f"{member.name}/{REPORT}"
        if with_runs:
            yield _write(path.parent / link, run_page(saved.problem, saved.result))
        address = quote(link, errors="surrogateescape") if with_runs else None
        entries.append(RunEntry.of(member, saved.problem, saved.result, address))
    yield _write(path, campaign_page(folder.resolve().name, entries))


def _write(path: Path, page: str) -> Path:
    check_destination(path, "--to", ".html", ".htm")
    write_atomically(path, page.encode(errors="replace"))
    return path
