"""The Python API. `compute` runs the stages that `cosmosis` runs, in this process."""

import contextlib
import dataclasses
import io
import json
import logging
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline, logs

from covsis.common.errors import InputError, Stop, suggestion, warn
from covsis.common.files import staged_file
from covsis.common.options import declared, stated_options
from covsis.common.pipeline.context import STAGES, Context, context_of
from covsis.common.pipeline.ini_files import check_values, check_variables, read_ini
from covsis.common.pipeline.provenance import option_values
from covsis.formats.python_tables import write_if_table
from covsis.formats.results.loading import load
from covsis.formats.results.npz import write_npz
from covsis.formats.results.result import Result
from covsis.output.covsis_output import result_in

__all__ = ["InputError", "Result", "compute", "load", "save"]

Sections = Mapping[str, Any]
CHAIN = STAGES[: STAGES.index("filters") + 1]
FROM_ARRAY = "<array>"


def compute(
    pipeline: str | Path | Sections, values: str | Path | Sections | None = None, *, options: Sections | None = None
) -> Result:
    """The covariance at the starting values of the parameters. No likelihood is run, and no file is written.

    pipeline  an ini file, or its sections by name: each a dictionary, or a stage's options dataclass.
              An array can stand for a text table: [row, column], or (z, n) with n of shape [z] or [bin, z].
              So can a table with named columns, such as a DataFrame.
    values    a values file in place of the pipeline's, or {section: {name: number}} on top of that one
    options   sections that add to the pipeline's or change them; None takes an option out
    """
    with tempfile.TemporaryDirectory(prefix="covsis-") as folder, _quietly():
        ini = Inifile(None) if isinstance(pipeline, Mapping) else read_ini(pipeline)
        given = [sections for sections in (pipeline, options) if isinstance(sections, Mapping)]
        for sections in given:
            _add(ini, sections, Path(folder))
        check_variables(ini)
        # These sections are in order, although nothing here reads them.
        idle = f"{ini.get('pipeline', 'modules', fallback='')} {ini.get('runtime', 'sampler', fallback='')}"
        idle += " default runtime pipeline test output likelihood save_covariance"
        _keep_covariance_modules(ini)
        try:
            runner = LikelihoodPipeline(ini, values=_values(ini, values), priors=[])
            context = context_of(runner)
            _refuse_unread([name for sections in given for name in sections], context, idle.lower().split())
            _warn_of_idle(options or {}, context)
            block = runner.run_parameters(runner.start_vector())
            if block is None:
                raise InputError("A module of the pipeline failed at these parameters. See its message above.")
            result = result_in(block, context)
            runner.cleanup()
        except (Stop, InputError) as error:
            message = str(error).removeprefix("covsis error: ").replace(f"{folder}/", f"{FROM_ARRAY} ")
            raise InputError(message) from None
    used = json.dumps(result.provenance).replace(f"{json.dumps(folder)[1:-1]}/", f"{FROM_ARRAY} ")
    return dataclasses.replace(result, provenance=json.loads(used))


def save(result: Result, path: str | Path) -> None:
    """Write a result, or a selection from one, as an `.npz` result file."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"'{path}' must end in .npz. The other formats are written by [save_covariance].")
    if result.signal is None:
        raise InputError("This result is a bare matrix, without the labels and signal that a result file holds.")
    with staged_file(path) as staged:
        write_npz(staged, result)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """CosmoSIS reports each step of setting up. Warnings and progress bars go to stderr, and still show."""
    level = logs.logger.level
    logs.logger.setLevel(logging.ERROR)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logs.logger.setLevel(level)


def _add(ini: Inifile, sections: Sections, folder: Path) -> None:
    for name, entries in sections.items():
        section = next((own for own in ("DEFAULT", *ini.sections()) if own.lower() == name.lower()), name.lower())
        if dataclasses.is_dataclass(entries) and not isinstance(entries, type):
            entries = _entries_of(entries, ini, section)
        if not isinstance(entries, Mapping):
            raise InputError(f"[{section}] must be a dictionary of options, or a stage's options dataclass.")
        if section != "DEFAULT" and not ini.has_section(section):
            ini.add_section(section)
        for option, value in entries.items():
            ini.remove_option(section, option)
            if value is not None:
                ini.set(section, option, _text(value, folder / f"{section}.{option}").replace("%", "%%"))
            elif ini.has_option(section, option):
                ini.set(section, option, "")  # An empty entry keeps out that of [DEFAULT].


def _entries_of(options: Any, ini: Inifile, section: str) -> dict[str, Any]:
    """Return the options that were named when a dataclass was made. The others stay as the ini has them."""
    defaults = {field.name: field.default for field, _, _ in declared(type(options))}
    entries, stated = option_values(options), stated_options(options)
    at_default = {name for name, value in entries.items() if _is_default(value, defaults.get(name))}
    if stated == defaults.keys():  # It is a copy, which does not tell what its maker meant.
        stated = frozenset()
        if kept := sorted(name for name in at_default if ini.get(section, name, fallback="")):
            warn(
                f"[{section}] keeps the ini's {', '.join(kept)}: in a copied dataclass, an option at its default has "
                "no effect. To change it, give a dictionary."
            )
    return {name: value for name, value in entries.items() if name in stated or name not in at_default}


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, bool | int | float | str) and value == default)


def _text(value: Any, table: Path) -> str:
    """A value as an ini spells it. A table is written to the file `table`."""
    if isinstance(value, bool | np.bool_):
        return "T" if value else "F"
    if isinstance(value, str | Path) or not np.iterable(value):
        return str(value)
    value = list(value) if isinstance(value, Iterator) else value
    if write_if_table(value, table, table.name):
        return f'"{table}"'
    words = [_text(item, table.with_name(f"{number}.{table.name}")) for number, item in enumerate(value, 1)]
    return " ".join(f'"{word}"' if " " in word and word[0] != '"' else word for word in words)


def _keep_covariance_modules(ini: Inifile) -> None:
    """Cut the list of modules after the one that makes the covariance, and find any stage that has no `file`."""
    for section in ("runtime", "pipeline"):
        if not ini.has_section(section):
            ini.add_section(section)
    stages = dict(zip((*STAGES[:-1], "save_covariance"), STAGES, strict=True))
    kept = []
    for name in ini.get("pipeline", "modules", fallback=" ".join(CHAIN)).split():
        if name in stages and not ini.has_option(name, "file"):
            if not ini.has_section(name):
                ini.add_section(name)
            entry_file = Path(__file__).parent / stages[name] / f"covsis_{stages[name]}.py"
            ini.set(name, "file", str(entry_file).replace("%", "%%"))
        file = Path(ini.get("runtime", "root", fallback=""), ini.get(name, "file", fallback=""))
        if file.stem in ("covsis_likelihood", "covsis_output"):
            break
        if not file.is_file():
            raise InputError(
                f"[{name}] file: there is no module '{file}'. Relative paths start at the working directory."
            )
        kept.append(name)
        if file.stem == "covsis_filters":
            break
    ini.set("runtime", "sampler", "test")
    for name, text in {"modules": " ".join(kept), "debug": "T", "fast_slow": "F", "timing": "F"}.items():
        ini.set("pipeline", name, text)
    for name in ("likelihoods", "extra_output", "shortcut"):
        ini.remove_option("pipeline", name)


def _values(ini: Inifile, values: str | Path | Sections | None) -> Inifile:
    file = values if isinstance(values, str | Path) else ini.get("pipeline", "values", fallback="")
    if not file and not values:
        raise InputError("There are no parameters. Give `values`, or name a file in [pipeline] values.")
    parameters = read_ini(file) if file else Inifile(None)
    for section, entries in values.items() if isinstance(values, Mapping) else ():
        if not isinstance(entries, Mapping):
            raise InputError(
                f"values: '{section}' must be a section, as in {{'cosmological_parameters': {{'h0': 0.7}}}}."
            )
        own = next((name for name in parameters.sections() if name.lower() == section.lower()), section)
        if not parameters.has_section(own):
            parameters.add_section(own)
        for name, value in entries.items():
            if value is None:
                if not parameters.remove_option(own, name):
                    warn(f"values: [{section}] {name} = None has no effect, as there is no such parameter.")
            elif isinstance(value, int | float | np.integer | np.floating) and np.isfinite(value):
                parameters.set(own, name, str(value))
            else:
                raise InputError(f"values: [{section}] {name} = {value!r} must be one finite number.")
    check_values(parameters, str(file or "values"))
    return parameters


def _refuse_unread(sections: list[str], context: Context, idle: list[str]) -> None:
    """A misspelt section would leave a stage on its defaults, and the result would look right."""
    known = {*idle, *context.options, *(module.name.lower() for module in context.pipeline.modules)}
    for section in sections:
        if section.lower() not in known and "types" not in context.ini[section.lower()]:
            raise InputError(f"[{section}] is not read by this pipeline. {suggestion(section, known)}")


def _warn_of_idle(options: Sections, context: Context) -> None:
    """A pipeline may hold sections that `compute` does not run, but whoever changes one expects an effect."""
    run = {"default", "pipeline", "runtime", *context.options, *(m.name.lower() for m in context.pipeline.modules)}
    for section, entries in options.items():
        if section.lower() not in run:
            warn(f"options: [{section}] has no effect. Only the modules up to filters run, for the listed statistics.")
        elif isinstance(entries, Mapping) and (read := context.options.get(section.lower())):
            known = {"accuracy", "file", *(field.name for field in dataclasses.fields(read))}
            for name in (name.lower() for name, value in entries.items() if value is None):
                if not any(name == option or name.startswith(f"{option}_") for option in known):
                    warn(f"options: [{section}] {name} = None has no effect. {suggestion(name, known)}")
