"""Finds the command, and turns its errors into a message and an exit status."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from hpcshape import __version__
from hpcshape.cli.arguments import Parser
from hpcshape.errors import EXIT_FAILED, RunError, print_error
from hpcshape.parallel.process import launcher_rank, use_one_thread

COMMANDS = ("init", "check", "run", "status", "evaluate", "report", "export", "submit", "sweep")


def main(arguments: Sequence[str] | None = None) -> int:
    use_one_thread()
    try:
        options = build_parser().parse_args(arguments)
        return int(options.execute(options))
    except RunError as error:
        return _report(error)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_FAILED


def build_parser() -> Parser:
    parser = Parser(prog="hpcshape", description="Stiff structures under uncertainty.")
    parser.add_argument("--version", action="version", version=f"hpcshape {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"hpcshape.cli.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def _report(error: RunError) -> int:
    if launcher_rank() is None or "mpi4py.MPI" in sys.modules:
        print_error(error)
        return error.exit_status
    from hpcshape.parallel.world import run_on_all_ranks

    def fail(_world: object) -> NoReturn:
        raise error

    return run_on_all_ranks(fail)
