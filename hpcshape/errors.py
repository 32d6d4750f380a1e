"""The failures that are reported as a message, and the exit statuses."""

import sys

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_STOPPED = 75


class RunError(Exception):
    """The run cannot go on, for a reason that the message explains in full."""

    exit_status = EXIT_FAILED
    is_known_to_all = False
    """Whether every rank raises this error, so that they can end in good order."""


class InputError(RunError):
    """A job, path or flag is wrong."""

    exit_status = EXIT_BAD_INPUT
    is_known_to_all = True


class Caution(str):
    """A note on how a file was read, which may well change the result."""


def print_error(error: RunError) -> None:
    _tell(f"error: {error}")


def print_warning(message: str) -> None:
    _tell(f"warning: {message}")


def print_progress(message: str) -> None:
    _tell(message)


def _tell(text: str) -> None:
    # In one write, or mpiexec may put other output before the end of the line.
    print(f"hpcshape: {text}\n", end="", file=sys.stderr, flush=True)
