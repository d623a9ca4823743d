"""Write an example pipeline, with its values and inputs, into a folder from which it runs.

With no arguments, list the examples.

    covsis init kids_legacy run
    cd run
    cosmosis pipeline.ini
"""

import argparse
import re
import textwrap
from pathlib import Path

from covsis.cli.folders import how_to_run, write_folder
from covsis.cli.installed import DATA, examples, modules_ini, with_installed_modules
from covsis.common.errors import InputError, suggestion

PROJECT_PATH = re.compile(r"(?<![\w/.-])(?:pipelines|values)/[\w/.{}-]*[\w}]")
COMMENT = re.compile(r"(^|\s)[;#].*")
PARAMETER_FILE = re.compile(r"^(values|priors)\s*=\s*(values/\S+)\s*$", re.MULTILINE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("example", nargs="?", metavar="EXAMPLE", help="the name of an example")
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help="made if need be (default: EXAMPLE)")
    parser.add_argument("--force", action="store_true", help="replace files that are there")


def run(arguments: argparse.Namespace) -> int:
    known = examples()
    if arguments.example is None:
        width = max(map(len, known)) + 4
        print("Examples, for `covsis init EXAMPLE FOLDER`:")
        for name, summary in known.items():
            print(textwrap.fill(summary, 118, initial_indent=f"  {name}".ljust(width), subsequent_indent=" " * width))
        return 0
    name = arguments.example.removesuffix(".ini")
    if name not in known:
        raise InputError(f"there is no example '{name}'. {suggestion(name, known)}")
    folder, files = arguments.folder or Path(name), example_files(name)
    write_folder(folder, files, arguments.force)
    print(f"Wrote {', '.join(sorted({file.split('/')[0] for file in files}))} in {folder}. To run it:")
    print(how_to_run(folder))
    return 0


def example_files(example: str, root: Path = DATA) -> dict[str, bytes]:
    """Return the files of an example by their new names, with the paths inside them changed to match."""
    main = f"pipelines/{example}.ini"
    sources = _needed_by(main, root)
    renamed = {main: "pipeline.ini"}
    for source in reversed(sources):  # So that the example's own choice beats that of a pipeline which it includes.
        if source.endswith(".ini"):
            for kind, path in PARAMETER_FILE.findall(_without_comments(root / source)):
                renamed = {old: new for old, new in renamed.items() if new != f"{kind}.ini"} | {path: f"{kind}.ini"}

    def new_name(path: str) -> str:
        return renamed.get(path, path.removeprefix("pipelines/"))

    def contents(source: str) -> bytes:
        if source == "pipelines/modules.ini":
            return modules_ini().encode()
        if not source.endswith(".ini"):
            return (root / source).read_bytes()
        text = PROJECT_PATH.sub(lambda match: new_name(match[0]), (root / source).read_text(encoding="utf-8"))
        return with_installed_modules(text).encode()

    return {new_name(source): contents(source) for source in sources}


def _needed_by(main: str, root: Path) -> list[str]:
    """Find `main` and every file of the project that it names, directly or through another ini."""
    sources = [main]
    for source in sources:
        if source.endswith(".ini"):
            for pattern in PROJECT_PATH.findall(_without_comments(root / source)):
                named = root.glob(re.sub(r"\{\w*\}", "*", pattern))
                files = [file for path in named for file in (path, *path.rglob("*")) if file.is_file()]
                sources += sorted({file.relative_to(root).as_posix() for file in files} - set(sources))
    return sources


def _without_comments(path: Path) -> str:
    return "\n".join(COMMENT.sub("", line) for line in path.read_text(encoding="utf-8").splitlines())
