"""The `ocp` command. Each command is a thin call to one public function."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import NoReturn

from ocp.cli.arguments import parser_for
from ocp.cli.streams import forgiving_streams
from ocp.errors import OcpError, UnverifiedWarning, memory_shortage, require_choice
from ocp.interrupts import INTERRUPTED, exit_if_unanswered, interruptible

# The module and function of each command; only the one that runs is imported.
COMMANDS = {
    "list": "problems.list_formulations",
    "new": "problems.new",
    "fit": "fitting.fit",
    "solve": "plans.solve",
    "show": "plans.show",
    "compare": "plans.compare",
    "policy": "rules.policy",
    "steady": "economics.steady",
    "check": "economics.check",
    "simulate": "simulation.simulate",
    "equilibria": "dynamics.equilibria",
    "bifurcations": "dynamics.bifurcations",
    "sweep": "sweeps.sweep",
    "derive": "documents.derive",
    "report": "documents.report",
}


def main(arguments: list[str] | None = None) -> NoReturn:
    if arguments is None:
        _tune_process()
    with forgiving_streams():
        try:
            with interruptible(), ExitStack() as last:
                last.callback(sys.stdout.flush)
                _run(*(sys.argv[1:] if arguments is None else arguments))
        except Exception as error:
            if not (known := error if isinstance(error, OcpError) else memory_shortage(error)):
                raise
            # The frames hold what filled the memory, and printing needs a little.
            error.__traceback__ = None
            print(f"Error: {known}", file=sys.stderr)
            sys.exit(known.exit_status)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
    sys.exit(0)


def _tune_process() -> None:
    # The matrices are small, and BLAS threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching freshly imported modules for garbage, and again at exit, costs a tenth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    exit_if_unanswered()


def _run(name: str = "--help", *words: str) -> None:
    if name in ("-h", "--help"):
        print("usage: ocp COMMAND [--help] ...\n\nOptimal harvesting plans from a problem file.\n")
        print(*(f"  {one:<13} {_command(one).__doc__}" for one in COMMANDS), sep="\n")
        print("\nStart with: ocp solve leslie-gower")
    elif name == "--version":
        from importlib.metadata import version

        print("harvest-ocp", version("harvest-ocp"))
    else:
        require_choice("command", name, COMMANDS)
        command = _command(name)
        # A command prints what is unverified as a plain line, after its result.
        with warnings.catch_warnings(action="ignore", category=UnverifiedWarning):
            command(**vars(parser_for(name, command).parse_args(words)))


def _command(name: str) -> Callable[..., None]:
    module, function = COMMANDS[name].split(".")
    command: Callable[..., None] = getattr(import_module(f"ocp.cli.{module}"), function)
    return command
