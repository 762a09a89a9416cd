"""The `ris-gym` command.

Each subcommand is a module here with `configure(parser)` and `run(arguments)`. Only the one that
was asked for is imported, so that `--help` answers at once.
"""

import argparse
import contextlib
import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn, TextIO, cast

from ris_experiments.cli.blame import users_error
from ris_experiments.console import Console
from ris_gym import __version__
from ris_gym.checks import check_names, nearest

COMMANDS = {
    "list": "list the environments, their parameters and their solvers",
    "demo": "train an agent from nothing, and compare it with the solvers",
    "train": "train an agent",
    "compare": "compare solvers and agents on the same unseen instances",
    "verify": "evaluate a saved report's designs again, and check its scores",
    "sweep": "run methods over a grid of parameters",
    "reproduce": "rebuild a figure of the papers",
    "channels": "inspect or import a channel file",
    "render": "write a GIF of one episode",
}

_EXTRAS = {
    "agents": ("torch", "stable_baselines3", "safetensors", "tensorboard"),
    "cluster": ("dask", "distributed"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is one line on standard error, and the exit status 2.

    An error that arose in the user's own code comes with its traceback.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(), _command_line():
            warnings.showwarning = _show_warning
            arguments = _parser(words).parse_args(words)
            status = arguments.run(arguments)
    except BrokenPipeError:
        with contextlib.suppress(OSError):  # Or Python would flush into the pipe again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError) as error:
        if fault := users_error(error):
            traceback.print_exception(fault)
        return _fail(str(error) or type(error).__name__)
    except ModuleNotFoundError as error:
        for extra, modules in _EXTRAS.items():
            if (error.name or "").partition(".")[0] in modules:
                return _fail(f"This needs the {extra!r} extra: pip install 'ris-gym[{extra}]'")
        raise
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    return status or 0


@contextlib.contextmanager
def _command_line() -> Iterator[None]:
    """Output that any console takes, and a last place to find the module of `module:id`."""
    console, here = cast(TextIO, Console(sys.stdout)), os.getcwd()
    sys.path.append(here)
    try:
        with contextlib.redirect_stdout(console):
            yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(here)
        console.flush()


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        arguments, unknown = super().parse_known_args(*args, **kwargs)
        if unknown:
            suggestion = nearest(unknown[0].partition("=")[0], self._option_string_actions)
            raise ValueError(
                f"Unknown argument {unknown[0]!r}.{suggestion} See '{self.prog} --help'."
            )
        return arguments, unknown


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ris-gym", description="Environments, solvers and agents for RIS and AirComp."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    if words and not words[0].startswith("-"):
        check_names("command", words[:1], COMMANDS)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if words[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}_command")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def _fail(message: str, status: int = 2) -> int:
    print(f"ris-gym: {' '.join(message.split())}", file=sys.stderr)
    return status


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"ris-gym: warning: {message}", file=sys.stderr)
