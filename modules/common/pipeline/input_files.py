"""The files that a pipeline reads, which no output may replace."""

import dataclasses
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from covsis.common.pipeline.context import Context


def input_files(context: Context) -> list[Path]:
    """Every file that the pipeline is known to read.

    These are the `Path` options of the stages, the `input_files` attribute of any module that has been set up, the
    files that other modules' options name, and the ini, values and priors files.
    """
    pipeline = context.pipeline
    found = [path for options in context.options.values() for path in _paths_in(options)]
    words = [pipeline.values_filename, *pipeline.priors_files]
    for module in pipeline.modules:
        found += map(Path, getattr(getattr(module, "data", None), "input_files", ()))
        if module.name.lower() not in context.stage_sections:
            for text in context.entries(module.name.lower()).values():
                words += [text, *text.split()]
    found += [Path(word) for word in words if isinstance(word, str) and os.path.isfile(word)]
    return found + _ini_files()


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _paths_in([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)


def _ini_files() -> list[Path]:
    """CosmoSIS keeps no record of its ini file or of what that includes, so they are found from its command line."""
    if "cosmosis" not in "".join(Path(sys.argv[0] if sys.argv else "").parts[-2:]):
        return []
    found = [Path(word) for word in sys.argv[1:] if os.path.isfile(word)]
    for path in found:
        for line in path.read_text(errors="replace").splitlines():
            if line.lower().startswith("%include"):
                included = Path(os.path.expandvars(line[len("%include") :].strip().strip("\"'")))
                if included not in found and os.path.isfile(included):
                    found.append(included)
    return found
