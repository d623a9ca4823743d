"""Writing files: all of them or none, never half of one, and never over an input.

    with staged_files(input_files(context)) as staged:
        numpy.savetxt(staged("output/a.txt"), a)
        staged("output/b.ini").write_text(b)

Each file is written beside its target under a hidden name. Only when the block ends well are they renamed.
"""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from covsis.common.errors import InputError, OptionError


@contextmanager
def staged_files(inputs: Iterable[Path] = ()) -> Iterator[Callable[[Path | str], Path]]:
    """Gives a function that takes a target and returns the path to write in its place, with the same extension."""
    inputs = list(inputs)
    temporaries: dict[Path, Path] = {}

    def staged(name: Path | str) -> Path:
        if obstacle := _obstacle(Path(name), inputs, temporaries):
            raise InputError(obstacle)
        target = _real(Path(name))
        temporaries[target] = target.with_name(f".partial-{secrets.token_hex(4)}{''.join(Path(name).suffixes[-2:])}")
        target.parent.mkdir(parents=True, exist_ok=True)
        return temporaries[target]

    try:
        try:
            yield staged
            for target, temporary in temporaries.items():
                _settle(temporary, target)
        except OSError as error:
            if not temporaries:
                raise
            raise InputError(
                f"'{list(temporaries)[-1]}' could not be written ({error.strerror or error}). "
                "Earlier output is as it was. Check the space on that disk, and the folder's permissions."
            ) from error
        for target, temporary in temporaries.items():
            os.replace(temporary, target)
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def staged_file(target: Path | str, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """`staged_files` for one file: gives the path to write."""
    with staged_files(inputs) as staged:
        yield staged(target)


def check_targets(option: str, targets: Iterable[Path | str], inputs: Iterable[Path]) -> None:
    """Refuse at set-up what `staged_files` would refuse after the work. Creates nothing."""
    inputs, taken = list(inputs), set[Path]()
    for target in map(Path, targets):
        if obstacle := _obstacle(target, inputs, taken):
            raise OptionError(f"{option}: {obstacle}")
        taken.add(_real(target))


def _real(path: Path) -> Path:
    """Where a write to `path` lands: a link stays a link, and the file behind it is replaced."""
    return Path(os.path.realpath(path.expanduser()))


def _obstacle(name: Path, inputs: list[Path], taken: Iterable[Path]) -> str | None:
    """Why `name` must not or cannot be written."""
    if "${" in str(name) or str(name).startswith("$"):
        return f"'{name}' holds a variable that is not set. Set it."
    try:
        target = _real(name)
        exists = target.exists()
        folder = next(parent for parent in target.parents if parent.exists())
    except (OSError, RuntimeError, ValueError, StopIteration):
        return f"'{name}' cannot be used as the name of a file. Choose another."
    if target in taken:
        return f"'{name}' would be written twice. Give each output its own name."
    if exists and not target.is_file():
        return f"'{name}' is a folder or a device. Name a file."
    for source in inputs:
        if exists and os.path.exists(source) and target.samefile(source):
            return f"'{name}' would replace the input '{source}'. Choose another name."
    if not folder.is_dir():
        return f"'{name}' cannot be written, because '{folder}' is not a folder. Choose another name."
    if not os.access(folder, os.W_OK | os.X_OK) or (exists and not os.access(target, os.W_OK)):
        return f"there is no permission to write '{name}'. Choose another name."
    return None


def _settle(temporary: Path, target: Path) -> None:
    """Some file systems report a full disk only when the data are flushed."""
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
