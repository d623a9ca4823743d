"""The record of how a result was made."""

import dataclasses
import functools
import math
import platform
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.numerics.accuracy import REFINEMENTS
from covsis.common.pipeline.context import Context

PACKAGES = ("covsis", "cosmosis", "camb", "hmf", "numpy", "scipy", "astropy", "ducc0", "healpy", "sacc")
"""These are all that can change a number: they compute it, or read it from a file."""
IF_IMPORTED = {"pyccl": "pyccl", "classy": "classy", "fastpt": "fast-pt"}
"""The packages through which a caller or another module may have made the cosmology, by the names of their modules."""


def provenance(context: Context, parameters: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """`options`, `parameters` and `versions`, in types that JSON holds."""
    return {"options": options_used(context), "parameters": plain(parameters), "versions": versions()}


def options_used(context: Context) -> dict[str, dict[str, Any]]:
    """The stages' options with their defaults filled in, and as text those of the sampler and of other modules."""
    others = ["runtime", "pipeline", *context.samplers, *(module.name.lower() for module in context.pipeline.modules)]
    used: dict[str, dict[str, Any]] = {name: dict(context.ini[name]) for name in others if name in context.ini}
    used |= {section: plain(option_values(options)) for section, options in context.options.items()}
    level = {refinement: name for name, refinement in REFINEMENTS.items()}.get(context.accuracy.refinement)
    if section := context.sections.get("filters"):
        used.setdefault(section, {})["accuracy"] = level or context.accuracy.refinement
    return used


def option_values(options: Any) -> dict[str, Any]:
    """The fields of an options dataclass, under the names that they have in the ini."""
    values: dict[str, Any] = {}
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if isinstance(value, dict):
            values |= {f"{field.name}_{key}": item for key, item in value.items()}
        else:
            values[field.name] = value
    return values


def versions() -> dict[str, str]:
    return dict(_versions(*PACKAGES, *(package for module, package in IF_IMPORTED.items() if module in sys.modules)))


@functools.cache
def _versions(*packages: str) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def plain(value: Any) -> Any:
    """The value in JSON's types. JSON has no infinity or NaN, so those become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Path | complex) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value
