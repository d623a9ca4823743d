"""Accents in an ini file, as in /home/josé/nz.txt.

Before any module is set up, CosmoSIS copies the whole ini into a datablock, which takes ASCII alone and fails on the
rest. covsis stages read the ini's own text and never that copy. So it is enough that the copy holds such values with
backslash escapes. Nothing changes for an ini that CosmoSIS could already run.
"""

import functools
from collections.abc import Iterator
from typing import Any

from cosmosis.runtime import pipeline


class _EscapedIni:
    """The part of an Inifile that CosmoSIS uses for its copy."""

    def __init__(self, ini: Any) -> None:
        self.ini = ini

    def __iter__(self) -> Iterator[Any]:
        return iter(self.ini)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.ini, name)

    def gettyped(self, section: str, name: str) -> Any:
        return _escaped(self.ini.gettyped(section, name))

    def items(self, section: str) -> list[tuple[str, Any]]:
        return [(name, _escaped(value)) for name, value in self.ini.items(section)]


def _escaped(value: Any) -> Any:
    return value.encode("ascii", "backslashreplace").decode() if isinstance(value, str) else value


@functools.cache
def allow_accents_in_ini() -> None:
    """Call this as a module is imported, which CosmoSIS does for all of them before it sets up the first."""
    if copy := getattr(pipeline, "config_to_block", None):
        pipeline.config_to_block = lambda sections, ini: copy(sections, _EscapedIni(ini))
