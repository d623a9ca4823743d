"""From the option `galaxies` to the class of an HOD, which may be one of ours or the user's own."""

import dataclasses
import importlib
import importlib.util
import inspect
import sys
from types import ModuleType

from covsis.common.errors import OptionError, suggestion
from covsis.common.options import input_file
from covsis.halo_model.hods.base import Occupation
from covsis.halo_model.hods.csmf import ConditionalStellarMassFunction
from covsis.halo_model.hods.zheng07 import Zheng07

OCCUPATIONS: dict[str, type[Occupation]] = {"csmf": ConditionalStellarMassFunction, "zheng07": Zheng07}


def occupation_class(name: str) -> type[Occupation]:
    """Find the HOD that `galaxies = name` asks for: one of ours, `path/to/file.py:Class` or `package.module:Class`."""
    if name.lower() in OCCUPATIONS:
        return OCCUPATIONS[name.lower()]
    source, _, class_name = name.rpartition(":")
    if not source:
        raise OptionError(
            f"galaxies: '{name}' is not known. {suggestion(name.lower(), ['linear_bias', *OCCUPATIONS])} "
            "Name your own HOD as path/to/file.py:ClassName."
        )
    found = getattr(_import_source(source), class_name, None)
    if not (inspect.isclass(found) and issubclass(found, Occupation)):
        raise OptionError(
            f"galaxies: '{source}' has no class '{class_name}' that derives from Occupation "
            "(in covsis.halo_model.occupation)."
        )
    _check_definition(found)
    return found


def _import_source(source: str) -> ModuleType:
    """Import the file or module that holds a user's HOD."""
    path = input_file("galaxies", source).resolve() if source.endswith(".py") else None
    try:
        if path is None:
            return importlib.import_module(source)
        # Registered under its full path, so that it hides no library and no other file of the same name.
        spec = importlib.util.spec_from_file_location(f"covsis_hod:{path}", path)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except Exception as error:
        raise OptionError(f"galaxies: importing '{source}' failed with {type(error).__name__}: {error}.") from error
    return module


def _check_definition(model: type[Occupation]) -> None:
    """Refuse a user's class that lacks a method, or whose parameters the values file could not set."""
    if missing := sorted(model.__abstractmethods__):
        raise OptionError(f"galaxies: {model.__name__} must define {' and '.join(missing)}.")
    names = [field.name for field in dataclasses.fields(model)]
    for name, kind in inspect.get_annotations(model).items():
        if name not in names and "ClassVar" not in str(kind):
            raise OptionError(f"galaxies: put @dataclass(frozen=True) on {model.__name__}, to make {name} a parameter.")
    for name in names:
        if name != name.lower():
            raise OptionError(f"galaxies: CosmoSIS's names are in lower case, so rename {model.__name__}.{name}.")
