"""The `bilby-dali` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments) -> exit status`, whose
docstring is its help. It imports the heavy libraries inside `run`, so that `--help` is instant.
"""

import argparse
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from .. import __version__
from ..core.memory import rare_collections
from .compile_ahead import compiling_ahead
from .status import BAD_INPUT, CRASHED, INTERRUPTED

COMMANDS = ("run", "fetch", "skymap", "compare", "forecast", "demo")
_ANALYSES = ("run", "demo")
_OUT_OF_MEMORY = "out of memory. Give it more, or use shorter files, a shorter segment or fewer samples."


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="bilby-dali", description="Gravitational-wave posteriors in seconds."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in COMMANDS:
        module = import_module(f"{__package__}.{name}")
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        command.add_argument("--verbose", action="store_true", help="show bilby's log, and tracebacks")
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    arguments = parser.parse_args(argv)
    formatter = warnings.formatwarning
    if not arguments.verbose:
        warnings.formatwarning = _one_line
    try:
        ahead = compiling_ahead() if arguments.command in _ANALYSES else nullcontext()
        with rare_collections(is_last_work=argv is None), ahead:
            _import_bilby("INFO" if arguments.verbose else "WARNING")
            return arguments.run(arguments)
    except (ValueError, OSError, NotImplementedError, MemoryError) as error:
        if arguments.verbose:
            traceback.print_exc()
        cause = _OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        print(f"bilby-dali: error: {cause}", file=sys.stderr)
        return BAD_INPUT
    except Exception:
        traceback.print_exc()
        return CRASHED
    except KeyboardInterrupt:
        print("bilby-dali: interrupted", file=sys.stderr)
        return INTERRUPTED
    finally:
        warnings.formatwarning = formatter


def _one_line(message: Warning | str, *_: object, **__: object) -> str:
    return f"bilby-dali: warning: {message}\n"


def _import_bilby(log_level: str) -> None:
    # bilby reads sys.argv when imported, and would take our flags for its own.
    argv = sys.argv
    sys.argv = sys.argv[:1]
    try:
        import bilby
    finally:
        sys.argv = argv
    bilby.core.utils.setup_logger(log_level=log_level)
