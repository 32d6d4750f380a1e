"""Runs all the entries of a sweep, and outlasts lost workers and failed runs."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcshape.cluster.launch import LOG, attempt
from hpcshape.cluster.sizing import RunMemory
from hpcshape.cluster.sweep_file import Entry, Sweep
from hpcshape.errors import EXIT_BAD_INPUT, InputError
from hpcshape.physics.problem import Problem
from hpcshape.report.wording import run_in_brief
from hpcshape.runner.own_code import changed_code, import_code
from hpcshape.runner.plan import changed_keys
from hpcshape.store.campaign import Member, write_manifest, write_table
from hpcshape.store.checkpoint import latest_checkpoint
from hpcshape.store.result import RESULT, read_result, read_summary

_TENDING_SECONDS = 5.0


class Campaign:
    """Its folder must be locked."""

    def __init__(self, sweep: Sweep, folder: Path) -> None:
        self._sweep, self._folder = sweep, folder.absolute()
        self.members = {each.name: Member(each.name, each.changes) for each in sweep.entries}
        self._stalls: Counter[str] = Counter()
        self._progress: dict[str, float] = {}
        self._memory: list[RunMemory] = []

    def run(self, wants_to_stop: Callable[[], bool]) -> bool:
        """Whether every entry came to an end, good or bad."""
        waiting = [entry for entry in self._sweep.entries if self._needs_running(entry)]
        self._record()
        if not waiting:
            return True
        from hpcshape.cluster.workers import open_workers  # Dask is slow to load.

        cluster, memory = self._sweep.cluster, RunMemory.largest(self._memory)
        try:
            with open_workers(cluster, self._folder, memory, wants_to_stop) as workers:
                return self._work(workers, waiting, wants_to_stop)
        finally:
            self._record()

    def _work(self, workers: Any, waiting: list[Entry], wants_to_stop: Callable[[], bool]) -> bool:
        running = {workers.submit(attempt, *self._arguments(entry)): entry for entry in waiting}
        next_tending = 0.0
        while running and not wants_to_stop():
            for future in [each for each in running if each.done()]:
                entry = running.pop(future)
                if self._deserves_retry(
                    entry, future.result() if future.status == "finished" else -1
                ):
                    running[workers.submit(attempt, *self._arguments(entry))] = entry
            if running and time.monotonic() >= next_tending:
                workers.tend(len(running))
                next_tending = time.monotonic() + _TENDING_SECONDS
            time.sleep(0.2)
        return not running

    def _arguments(self, entry: Entry) -> tuple[Any, ...]:
        sweep = self._sweep
        return sweep.job, entry.settings, self._folder / entry.name, sweep.cluster.ranks, Path.cwd()

    def _needs_running(self, entry: Entry) -> bool:
        folder = self._folder / entry.name
        try:
            problem = Problem.load(self._sweep.job, entry.settings)
            import_code(problem)
            memory = RunMemory.of(problem, self._sweep.cluster.ranks)
            is_over = read_summary(folder).get("status", "interrupted") != "interrupted"
            result = read_result(folder) if is_over and (folder / RESULT).exists() else None
        except InputError as error:
            self._fail(entry, "invalid", str(error))
            return False
        if result and not (changed_keys(problem, result) or changed_code(problem, result.files)):
            print(f"{entry.name}: already finished; {run_in_brief(result.summary)}", flush=True)
            return False
        self._memory.append(memory)
        return True

    def _deserves_retry(self, entry: Entry, status: int) -> bool:
        """Only attempts that saved nothing new count against the retries."""
        folder = self._folder / entry.name
        if status == 0:
            print(f"{entry.name}: {run_in_brief(read_summary(folder))}", flush=True)
            self._record()
            return False
        progress = _seconds_saved(folder)
        has_advanced = progress > self._progress.get(entry.name, 0.0)
        self._progress[entry.name] = progress
        self._stalls[entry.name] = 0 if has_advanced else self._stalls[entry.name] + 1
        if status != EXIT_BAD_INPUT and self._stalls[entry.name] <= self._sweep.cluster.retries:
            print(f"{entry.name}: stopped early; going on from its checkpoint", flush=True)
            return True
        self._fail(entry, "failed", _last_error(folder / LOG))
        self._record()
        return False

    def _fail(self, entry: Entry, failure: str, message: str) -> None:
        message = " ".join(message.split())
        print(f"{entry.name}: {failure}: {message}", flush=True)
        self.members[entry.name] = replace(
            self.members[entry.name], failure=failure, message=message
        )

    def _record(self) -> None:
        write_manifest(self._folder, list(self.members.values()))
        write_table(self._folder, list(self.members.values()))


def _seconds_saved(folder: Path) -> float:
    try:
        checkpoint = latest_checkpoint(folder)
    except InputError:
        return 0.0
    return checkpoint.state.seconds if checkpoint else 0.0


def _last_error(log: Path) -> str:
    text = log.read_text(errors="replace") if log.exists() else ""
    _, found, message = text.rpartition("hpcshape: error: ")
    return message.partition("\n")[0] if found else f"see {log}"
