"""Ini and values files, where covsis reads them before CosmoSIS does. CosmoSIS would answer a slip with a traceback."""

import configparser
import contextlib
import io
import math
from pathlib import Path

from cosmosis.runtime import Inifile

from covsis.common.errors import InputError


def read_ini(path: str | Path) -> Inifile:
    """Read an ini file. It may start with a byte-order mark."""
    if not Path(path).is_file():
        raise InputError(f"There is no file '{path}'. Relative paths start at the working directory.")
    try:
        with open(path, encoding="utf-8-sig") as file, contextlib.redirect_stdout(io.StringIO()):
            return Inifile(file)
    except (configparser.Error, ValueError, OSError, RecursionError) as error:
        raise InputError(f"'{path}' cannot be read as an ini file: {' '.join(str(error).split())[:300]}") from None


def check_variables(ini: Inifile, where: str = "") -> None:
    """Refuse a `%` that is not a variable of the ini, and a variable that is not defined."""
    for section in ("DEFAULT", *ini.sections()):
        for name, _ in ini.items(section, raw=True):
            try:
                ini.get(section, name)
            except configparser.InterpolationError as error:
                variable = getattr(error, "reference", None)
                remedy = f"Define {variable} in [DEFAULT]." if variable else "Write variables as %(name)s, and % as %%."
                raise InputError(f"{where}[{section}] {name} = {ini.get(section, name, raw=True)}: {remedy}") from None


def check_values(values: Inifile, origin: str) -> None:
    """Refuse any line of a values file but one number, `low high` or `low start high`."""
    check_variables(values, f"{origin}: ")
    for (section, name), text in values:
        try:
            numbers = [float(word) for word in text.split()]
        except ValueError:
            numbers = []
        line = f"{origin}: [{section}] {name} = {text}".rstrip()
        if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)) or not f"{section}{name}".isascii():
            raise InputError(
                f"{line} is not a parameter. Write one finite number, or three as `low start high`, with decimal "
                "points and without commas, quotes or accents."
            )
        if numbers != sorted(numbers):
            raise InputError(f"{line}: the start lies outside the range. Write `low start high`, in rising order.")
