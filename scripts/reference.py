"""Write docs/options.md and each stage's module.yaml from the declarations of the options: `make reference`."""

import dataclasses
import importlib
import inspect
import re
import tomllib
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import yaml

from covsis.common.numerics.accuracy import REFINEMENTS
from covsis.common.options import REQUIRED, Declaration, declared
from covsis.common.pipeline.context import STAGES
from covsis.common.records.storage import Record
from covsis.cosmology import parameters
from covsis.filters.options import StatisticOptions, options_used_by
from covsis.filters.statistics.catalogue import STATISTICS
from covsis.filters.statistics.shared_options import TypeOptions

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "modules"
# The heading of each class of options that is not the one named after its stage.
HEADINGS = {
    "OutputOptions": "[save_covariance]",
    "StatisticOptions": "The section of a statistic",
    "SmfOptions": "The section of a stellar mass function",
    "IterateOptions": "[iterate_covariance]",
    "LinearMapOptions": "The section of a linear map",
    "CountOptions": "covsis count",
}
IN_COMMON = {"TermsOptions": "terms", "SmfOptions": "filters"}
TYPES = {bool: "bool", int: "int", float: "real", str: "str", Path: "file"}
PAPER = "Reischke et al. 2025, arXiv:2410.06962"
CITATIONS = {
    "cosmology": ["Lewis, Challinor & Lasenby 2000, arXiv:astro-ph/9911177"],
    "halo_model": [PAPER, "Murray, Power & Robotham 2013, arXiv:1306.6721"],
}
STANDARD_OUTPUTS = {
    "cosmological_parameters": {"omega_m sigma_8 s_8 h0 omega_k": "These, and every other name of each parameter."},
    "distances": {
        "z a": "Redshift from 0, and scale factor.",
        "d_c d_m d_a d_l": "Radial, transverse, angular-diameter and luminosity distances, in Mpc.",
        "h": "H/c, in 1/Mpc.",
        "zstar chistar": "The redshift of last scattering, and the radial distance to it in Mpc.",
        "rs_zdrag age": "The sound horizon at the drag epoch in Mpc, and the age in Gyr.",
    },
    "growth_parameters": {"z d_z f_z sigma_8 fsigma_8": "Growth on the scale of 8 Mpc/h; d_z is 1 today."},
    "matter_power_lin": {"z k_h p_k": "The linear P[z, k] in (Mpc/h)^3, with k in h/Mpc."},
    "matter_power_nl": {"z k_h p_k": "The non-linear P[z, k] in (Mpc/h)^3, with k in h/Mpc."},
}
INTRODUCTION = f"""\
<!-- Written by `make reference` from the declarations in modules/. Edit those, not this page. -->
# Options

An option that is not listed here is an error. Lists are separated by spaces; put quotes around a name with spaces.
A `bool` is `T` or `F`. A `file` must exist, and a relative path starts at the working directory. Bins count from 1.

`accuracy` ({", ".join(f"`{level}`" for level in REFINEMENTS)}) sets the size of every grid. Give it once, in any
stage's section or in `[DEFAULT]`.
"""


def classes_in(pattern: str, folder: Path = PACKAGE) -> list[type]:
    """The dataclasses of the source files that match `pattern`, in the order of their definition."""
    found = []
    for path in sorted(folder.rglob("*.py")):
        if re.search(pattern, path.read_text(encoding="utf-8")):
            module = importlib.import_module(".".join(["covsis", *path.relative_to(PACKAGE).with_suffix("").parts]))
            own = [item for item in vars(module).values() if getattr(item, "__module__", None) == module.__name__]
            found += [item for item in own if dataclasses.is_dataclass(item) and isinstance(item, type)]
    return found


def option_classes() -> list[type]:
    """Every class of options that is not the base of another: the stages' in running order, then the rest."""
    found = [c for c in classes_in(r"= option\(") if all("declaration" in f.metadata for f in dataclasses.fields(c))]
    # StatisticOptions holds the options of all the statistics, so their own classes get no table.
    found = [c for c in found if c is StatisticOptions or not issubclass(c, TypeOptions)]
    leaves = [c for c in found if not any(other is not c and issubclass(other, c) for other in found)]
    order = {stage: number for number, stage in enumerate(STAGES)}
    return sorted(
        leaves, key=lambda c: (order.get(stage_of(c), len(order)), not is_stage_options(c), "Smf" in c.__name__)
    )


def stage_of(options: type) -> str:
    """The stage, or else the folder, that a class of options belongs to."""
    return IN_COMMON.get(options.__name__, options.__module__.split(".")[1])


def is_stage_options(options: type) -> bool:
    return options.__name__ == f"{stage_of(options).title().replace('_', '')}Options"


def heading(options: type) -> str:
    if options.__name__ in HEADINGS:
        return HEADINGS[options.__name__]
    return f"[{stage_of(options)}]" if is_stage_options(options) else f"{stage_of(options)}: {options.__name__}"


def entries(options: type) -> list[tuple[str, str, str, str]]:
    """The name, type, default and meaning of each option. Inherited options come last."""
    rows = []
    own = vars(options).get("__annotations__", {})
    for field, kind, rules in sorted(declared(options), key=lambda entry: entry[0].name not in own):
        family = get_origin(kind) is dict
        default = "" if family else "required" if field.default is REQUIRED else as_in_ini(field.default)
        rows.append((field.name + "_..." * family, type_name(kind), default, described(rules)))
    return rows


def type_name(kind: Any) -> str:
    if get_origin(kind) is dict:
        return type_name(get_args(kind)[1])
    return f"{TYPES[get_args(kind)[0]]} list" if get_origin(kind) is tuple else TYPES[kind]


def as_in_ini(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(as_in_ini, value))
    if isinstance(value, bool):
        return "T" if value else "F"
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def described(rules: Declaration) -> str:
    bounds = {"above": rules.above, "at least": rules.minimum, "at most": rules.maximum}
    limits = ", ".join(f"{word} {value:g}" for word, value in bounds.items() if value is not None)
    facts = "; ".join(filter(None, [rules.unit and f"in {rules.unit}", limits]))
    choices = ", ".join(f"`{choice}`" for choice in rules.choices)
    return " ".join(filter(None, [rules.meaning, choices and f"Choices: {choices}.", facts and f"({facts})"]))


def cell(text: str) -> str:
    """Text as Markdown for a table: outside code, no character is markup."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    plain = [p if p.startswith("`") else re.sub(r"([*\[\]$|])", r"\\\1", p).replace("<", "&lt;") for p in pieces]
    return "".join(plain)


def table(titles: str, rows: list[list[str]]) -> str:
    lines = [titles.split(), ["---"] * len(titles.split()), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def code(text: str) -> str:
    return f"`{text}`" if text and text != "required" else text


def parameter_table(quantities: tuple[parameters.Quantity, ...]) -> str:
    rows = [
        [" or ".join(map(code, q.names)), "required" if q.default is None else code(as_in_ini(q.default)), q.meaning]
        for q in quantities
    ]
    return table("parameter default meaning", rows)


def statistics_table() -> str:
    rows = [
        [", ".join(map(code, statistic.types)), ", ".join(map(code, options_used_by(statistic)))]
        for statistic in STATISTICS
        if issubclass(statistic.option_class, TypeOptions)
    ]
    return table("types options", rows)


def options_page() -> str:
    parts = [INTRODUCTION]
    for options in option_classes():
        parts.append(f"## {heading(options)}\n")
        if options.__doc__ and not options.__doc__.startswith(f"{options.__name__}("):
            parts.append(cell(inspect.cleandoc(options.__doc__)) + "\n")
        rows = [[code(name), kind, code(default), cell(meaning)] for name, kind, default, meaning in entries(options)]
        parts.append(table("option type default meaning", rows))
        if options is StatisticOptions:
            parts.append("Besides `types`, `scale_range_...` and `data_sets`, each type takes these options:\n")
            parts.append(statistics_table())
        if stage_of(options) == "cosmology":
            parts.append(f"In the values file, `[{parameters.SECTION}]` gives each of these under one of its names:\n")
            parts.append(parameter_table(parameters.QUANTITIES))
            parts.append(f"`[{parameters.BARYON_SECTION}]` holds the parameters of HMcode:\n")
            parts.append(parameter_table(parameters.BARYON_QUANTITIES))
    return "\n".join(parts)


def record_keys(record: type) -> dict[str, dict[str, str]]:
    """The datablock keys of a record. Its docstring has a line of names, two spaces and a meaning, for most."""
    meanings = {}
    for base in reversed(record.__mro__):
        text = inspect.cleandoc(base.__doc__ or "")  # From 3.13 on, Python has taken out the indentation already.
        for names, meaning in re.findall(r"^(\w+(?:, \w+)*) {2,}(.+(?:\n {4,}.+)*)", text, re.M):
            meanings |= dict.fromkeys(names.split(", "), " ".join(meaning.split()))
    summary = " ".join(inspect.cleandoc(record.__doc__ or "").split("\n\n")[0].split())
    hints = get_type_hints(record)
    return {
        field.name: {"meaning": meanings.get(field.name, summary), "type": key_type(hints[field.name])}
        for field in dataclasses.fields(record)
    }


def key_type(hint: Any) -> str:
    text = str(hint).lower()  # NumPy 2.5 writes NDArray where earlier versions write ndarray.
    if "covsis" in text:
        return "int; the keys of each item start with this name and its number"
    kind = "real" if "float" in text else "str" if "str" in text else "bool" if "bool" in text else "int"
    return f"{kind} array" if "ndarray" in text or "tuple" in text else kind


def module_yaml(stage: str) -> str:
    folder = PACKAGE / stage
    source = (folder / f"covsis_{stage}.py").read_text(encoding="utf-8")
    records = [c for c in classes_in(r"\(Record\)", PACKAGE / "common") if issubclass(c, Record)]
    outputs = {record.section: record_keys(record) for record in records if record.stage == stage}
    read = [record for record in records if record.stage != stage and re.search(rf"\b{record.__name__}\.read", source)]
    # CosmoSIS parses this file at the start of every run, and slowly. So only a record's writer lists its keys.
    inputs: dict[str, Any] = {
        record.section: {
            "*": {"meaning": f"The keys are among the outputs of covsis_{record.stage}.", "type": "record"}
        }
        for record in read
    }
    if stage == "cosmology":
        groups = {parameters.SECTION: parameters.QUANTITIES, parameters.BARYON_SECTION: parameters.BARYON_QUANTITIES}
        inputs = {
            section: {n: {"meaning": q.meaning, "type": "real", "default": q.default} for q in group for n in q.names}
            for section, group in groups.items()
        }
        outputs = {
            section: {name: {"meaning": text, "type": "real"} for names, text in keys.items() for name in names.split()}
            for section, keys in STANDARD_OUTPUTS.items()
        }
    own = [row for c in option_classes() if stage_of(c) == stage and is_stage_options(c) for row in entries(c)]
    description = {
        "name": f"covsis_{stage}",
        "version": tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"],
        "purpose": " ".join(source.split('"""')[1].split("\n\n")[0].split()),
        "interface": f"covsis_{stage}.py",
        "attribution": ["The covsis developers"],
        "rules": "MIT licence",
        "cite": CITATIONS.get(stage, [PAPER]),
        "explanation": "docs/options.md lists every option, and docs/model.md the equations.",
        "params": {name: {"meaning": meaning, "type": kind, "default": value} for name, kind, value, meaning in own},
        "inputs": inputs,
        "outputs": outputs,
    }
    note = "# Written by `make reference` from the declarations of the options and records. Edit those.\n"
    return note + yaml.safe_dump(description, sort_keys=False, width=120)


def generated() -> dict[Path, str]:
    stages = [stage for stage in STAGES if (PACKAGE / stage / f"covsis_{stage}.py").is_file()]
    return {ROOT / "docs/options.md": options_page()} | {PACKAGE / s / "module.yaml": module_yaml(s) for s in stages}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(ROOT)}")
