"""Set up, convert, show and compare covariance runs. The runs themselves are made by `cosmosis pipeline.ini`."""

import argparse
import importlib
import importlib.metadata
import os
import sys
from collections.abc import Sequence

from covsis.common.errors import InputError
from covsis.common.progress import watched

# Each command is the module of that name, with a docstring, `add_arguments` and `run`. Only the chosen one is imported.
COMMANDS = {
    "init": "write an example pipeline into a folder, or list the examples",
    "attach": "add a covariance to a pipeline of the CosmoSIS standard library",
    "path": "print where the installed CosmoSIS modules are",
    "show": "print the summary of a result, and draw its plots",
    "compare": "compare two covariances, term by term",
    "convert": "turn a OneCovariance configuration into a pipeline",
    "count": "count the pairs or triplets of a galaxy catalogue",
}


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="covsis", description=__doc__, epilog="Each command has its own --help.")
    parser.add_argument("--version", action="version", version=f"covsis {importlib.metadata.version('covsis')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter)
        if name == chosen:
            module = importlib.import_module(f"covsis.cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 1 after bad input, 2 after bad usage."""
    words = sys.argv[1:] if words is None else list(words)
    parser = build_parser(words[0] if words else None)
    arguments = parser.parse_args(words)
    if not hasattr(arguments, "run_command"):
        parser.print_help()
        return 2
    try:
        with watched(f"`covsis {words[0]}`"):
            return int(arguments.run_command(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # The reader, such as `head`, has had enough.
        return 1
    except (InputError, OSError) as error:
        print(f"covsis error: {error}", file=sys.stderr)
        return 1
    except MemoryError as error:
        print(f"covsis error: there is not enough memory. {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
