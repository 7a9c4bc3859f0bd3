"""The `linkdrift` command. Each subcommand is a module, imported only when it is needed."""

import importlib
import sys
from typing import Annotated

import typer

from linkdrift import __version__
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.model.text import printable

COMMANDS = (
    "serve",
    "demo",
    "detect",
    "push",
    "backfill",
    "billing",
    "digest",
    "movers",
    "check-config",
    "backup",
    "restore",
    "migrate",
    "decompose",
    "forecast",
    "capacity",
    "hurst",
    "trend",
    "network",
    "simulate",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"linkdrift {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Streaming anomaly detection for network link counters."""


def _build(names: tuple[str, ...]) -> typer.Typer:
    app = typer.Typer(callback=_root, add_completion=False, pretty_exceptions_enable=False)
    for name in names:
        command = importlib.import_module(f"linkdrift.cli.{name.replace('-', '_')}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _fail(message: str, status: int) -> int:
    print("linkdrift:", printable(message), file=sys.stderr)
    return status


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    app = _build((arguments[0],) if arguments and arguments[0] in COMMANDS else COMMANDS)
    try:
        return app(arguments or ["--help"], prog_name="linkdrift", standalone_mode=False) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except UnavailableError as error:
        return _fail(str(error), 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except typer.Abort:
        return 130
    except Exception as error:
        # typer does not export its parser's usage errors.
        if hasattr(error, "format_message"):
            return _fail(" ".join(error.format_message().replace("Value error, ", "").split()), 2)
        raise


def main() -> None:
    sys.exit(run(sys.argv[1:]))
