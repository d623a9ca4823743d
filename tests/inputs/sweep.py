"""Change each declared option and each section of parameters in turn, and see what the run makes of it.

Runs are made in the working directory, which must hold the files of `changes.write_files`.
"""

import contextlib
import functools
import io
import json
import logging
import re
import shutil
import traceback
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.errors import Stop
from covsis.common.inputs.effects import AT_LARGE
from covsis.common.options import declared
from covsis.common.pipeline.context import context_of
from covsis.common.records.result import Covariance
from covsis.filters.statistics.catalogue import statistics_by_type
from tests.inputs.changes import AREA, HOD, MASK, NOT_SWEPT, PARAMETERS, SPECIAL, from_declaration
from tests.support.pipelines import STAGES, build, merged

SURVEY = {
    "survey": {
        "area": AREA, "source_parent": "0.5 2 1.5", "source_z_edges": "0.2 0.6 1.1", "source_n_eff": "2 3",
        "source_sigma_e": "0.27 0.29", "lens_parent": "0.4 2 1.5", "lens_z_edges": "0.2 0.4 0.7",
        "lens_n_eff": "0.01 0.02", "lens_photoz_scatter": 0.03,
    },
    "filters": {"statistics": "statistic", "accuracy": "fast"},
    "values": {"bias_lens": {"b1": 1.2, "b2": 1.6}},
}  # fmt: skip
BINNING = {
    "theta_min": 8, "theta_max": 50, "n_theta": 2, "n_modes": 2, "ell_min": 100, "ell_max": 600, "n_ell": 2,
    "reference_bins": 1, "target_bins": 2, "r_min": 2, "r_max": 8, "probe": "shear", "r_plus": "r.txt",
    "mass_min": 10, "mass_max": 11, "n_mass": 2,
}  # fmt: skip
NO_EFFECT = "no effect|not used|not in the matrix"
IN_ORDER = {"changed", "said", "refused"}
CAMB = {"k_max": 1, "z_max": 2, "nonlinear": "takahashi"}
WRONG_VALUES = ("0", "1e-30", "1e30", "1 1 1", "x")
WRONG_FILES = ("two.txt", "nz.txt", "data.fits", "triplets.npz")
WRONG_PARAMETERS = (0, -30.0, 1e30)
GRID_ERROR = 1e-2
"""An input without effect may still move a grid, or the random fields on a mask, and so the result by this share."""


def setting(name, terms):
    """The pipeline of one type of statistic. The values file is its section `values`."""
    taken = {field.name for field, _, _ in declared(statistics_by_type()[name].option_class)}
    statistic = {"types": name} | {option: value for option, value in BINNING.items() if option in taken}
    return merged(SURVEY, {"statistic": statistic, "terms": {"include": terms}}, HOD if name == "smf" else {})


@dataclass(frozen=True)
class Run:
    products: dict
    messages: frozenset = frozenset()
    options: dict | None = None
    refusal: str | None = None


def merged_values(*settings):
    joined = merged(*settings)
    values = merged(*(own.get("values", {}) for own in settings))
    return joined | {"values": {section: own for section, own in values.items() if own}}


def run(*settings):
    return _run(json.dumps(merged_values(*settings), sort_keys=True))


@functools.lru_cache(maxsize=400)
def _run(text):
    ini, said, printed = json.loads(text), io.StringIO(), io.StringIO()
    values, extra = ini.pop("values"), [name for name in ("likelihood", "save_covariance") if name in ini]
    shutil.rmtree("out", ignore_errors=True)
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stderr(said), contextlib.redirect_stdout(printed):
            pipeline = build(ini, values, " ".join([STAGES, *extra]), camb="cosmology" in ini)
            block = pipeline.run_parameters(pipeline.start_vector())
    except Stop as error:
        return Run({}, refusal=str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Run({"traceback": f"{error!r} at {Path(place.filename).name}:{place.lineno}"})
    finally:
        logging.disable(logging.NOTSET)
    sections = [Covariance.section, *(name for name in ("likelihoods", "data_vector") if block.has_section(name))]
    products = {key: block[key] for section in sections for key in block.keys(section) if key[1] != "source_legs"}
    products |= {path: _content(path) for path in Path("out").rglob("*") if path.is_file()}
    products |= {words: words in printed.getvalue() for words in ("Covariance of", "finer grids")}
    notes = [note for module in pipeline.modules for note in getattr(module.data, "notes", {}).values()]
    return Run(products, frozenset([*said.getvalue().splitlines(), *notes]), dict(context_of(pipeline).options))


def _content(path):
    """A result file holds the options, so it would differ whatever their effect."""
    return np.load(path)["total"] if path.suffix == ".npz" and "total" in np.load(path) else path.read_bytes()


def differ(first, second, share):
    def equal(one, other):
        if np.shape(one) != np.shape(other) or np.asarray(one).dtype.kind != "f":
            return np.array_equal(one, other)
        return np.abs(one - other).max() <= share * np.abs(one).max()

    return first.keys() != second.keys() or not all(equal(first[key], second[key]) for key in first)


def verdict(before, after, name):
    """Return "changed", "said" or "refused", which are all in order; or else "silent", "denied" or a crash.

    A change is denied if the run says that it has no effect, and yet it has one.
    """
    if "traceback" in before.products | after.products:
        return f"crashed with {(before.products | after.products)['traceback']}"
    if before.refusal or after.refusal:
        return "refused"
    if any(re.search(rf"\b{name}\b.*({NO_EFFECT})", text) for text in after.messages):
        return "denied" if differ(before.products, after.products, GRID_ERROR) else "said"
    if differ(before.products, after.products, 1e-9):
        return "changed"
    return "said" if any(text.startswith(tuple(AT_LARGE.values())) for text in after.messages) else "silent"


def option_changes(base, sections=None, every_choice=False):
    """Yield a label, the option's name, and the settings before and after, for each option that the run reads."""
    for section, options in run(base).options.items():
        for field, kind, rules in declared(type(options)) if not sections or section in sections else ():
            name, values = from_declaration(field, kind, rules, getattr(options, field.name))
            if name == "scale_range_mine":
                scales = run(base).products["covariance", "scale"]
                name, values = f"scale_range_{options.types[0]}", [f"{scales[0] * 1.001} 1e6"]
            value, both, *own = SPECIAL.get(name, (None, {}))
            if field.default is None and rules.choices and value is None and name not in base.get(section, {}):
                both, values = {section: {name: values[0]}}, values[1:]  # One of the choices is the default.
            for new in [value] if value is not None else values if every_choice else values[:1]:
                if name not in NOT_SWEPT and str(new) != str(merged(base, both).get(section, {}).get(name)):
                    yield f"[{section}] {name} = {new}", name, (base, both), (base, both, *own, {section: {name: new}})


def parameter_changes(base):
    for section, parameters in PARAMETERS.items():
        for name, value in parameters.items():
            yield f"[{section}] {name} = {value}", section, (base,), (base, {"values": {section: {name: value}}})


def slips(base, sections=None):
    """Yield a label and the settings, for each option with each value that a careless user might give it."""
    for label, name, _, after in option_changes(base, sections):
        if MASK in after and "source" not in name:  # One such option stands for those that take a second each.
            continue
        section = label[1 : label.index("]")]
        is_file = Path(str(merged(*after)[section][name])).is_file()
        for text in WRONG_FILES if is_file else WRONG_VALUES:
            yield f"[{section}] {name} = {text}", (*after, {section: {name: text}})
    for label, _, _, after in parameter_changes(base):
        section, name = label[1:].split(" =")[0].split("] ")
        stage = {"cosmology": CAMB} if section == "cosmological_parameters" else {}
        for value in WRONG_PARAMETERS:
            yield f"[{section}] {name} = {value}", (*after, stage, {"values": {section: {name: value}}})


def outcome(settings):
    """Return "ran" or "refused", or the crash."""
    found = run(*settings)
    return (
        f"crashed with {found.products['traceback']}"
        if "traceback" in found.products
        else ("refused" if found.refusal else "ran")
    )


def verdicts(changes):
    """The verdict on each change, by its label."""
    return {label: verdict(run(*before), run(*after), name) for label, name, before, after in changes}
