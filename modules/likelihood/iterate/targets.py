"""The likelihoods whose covariance the sampler replaces: our stage, and subclasses of CosmoSIS's GaussianLikelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.errors import InputError, OptionError, suggestion, warn
from covsis.common.pipeline.cosmosis_compat import set_likelihood_matrix
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.likelihood import TwoPointLabels
from covsis.common.records.result import Theory
from covsis.formats.data_files.type_names import standard_type
from covsis.likelihood.gaussian import Gaussian
from covsis.likelihood.rows import Rows, namings

ANGULAR_TYPES = ("xi_plus", "xi_minus", "gamma_t", "w")
SCALE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Target:
    """`rows` holds the row of our covariance for each row that the module fits, and `labels` their names."""

    module: str
    like_name: str
    rows: Ints
    labels: Rows


def is_ours(likelihood: Any) -> bool:
    return hasattr(likelihood, "use_covariance")


def likelihood_modules(pipeline: Any) -> dict[str, Any]:
    """What `setup` returned, by module, where that is a likelihood whose matrix can be replaced."""
    found = {module.name.lower(): getattr(module, "data", None) for module in pipeline.modules}
    return {name: data for name, data in found.items() if is_ours(data) or hasattr(data, "data_y")}


def check_names(update: tuple[str, ...], likelihoods: dict[str, Any]) -> None:
    if not likelihoods:
        raise InputError(
            "[pipeline] modules: there is no likelihood whose covariance could be updated. "
            "Add our likelihood stage, or a Gaussian likelihood such as 2pt_like."
        )
    for name in update:
        if name.lower() not in likelihoods:
            raise OptionError(f"update: '{name}' is no Gaussian likelihood module. {suggestion(name, likelihoods)}")


def find_targets(pipeline: Any, block: Any, update: tuple[str, ...]) -> list[Target]:
    """The modules in `update`; or else our stage and those that fit our data; or else the one that labels its rows."""
    theory, data = Theory.read(block), DataFile.read_if_present(block)
    file_row = DataRows.read(block).file_row if data else None
    counted = [name.lower() for name in pipeline.likelihood_names]
    modules = likelihood_modules(pipeline)
    labels = {name: TwoPointLabels.read_if_present(block, module.like_name) for name, module in modules.items()}
    in_file = {name: _rows_in_file(module, data) for name, module in modules.items()}
    candidates = [name for name, module in modules.items() if module.like_name.lower() in counted]
    labelled = [name for name in candidates if labels[name]]
    chosen = [name.lower() for name in update] or [n for n in candidates if is_ours(modules[n]) or in_file[n].size]
    if not chosen and len(labelled) != 1:
        raise OptionError(
            "update: name the module that the covariance is for, or give [survey] data_file the file that it fits. "
            f"The Gaussian likelihoods that count in [pipeline] likelihoods are: {' '.join(candidates) or 'none'}."
        )
    chosen = chosen or labelled
    for name in set(labelled) - set(chosen) if not update else ():
        warn(f"[{name}] keeps its own covariance. To replace it, list the module in [iterate_covariance] update.")

    names, targets = namings(theory, data, file_row), []
    for name in chosen:
        _check_replaceable(name, modules[name], name in candidates)
        if is_ours(modules[name]):
            rows = modules[name].rows
        elif in_file[name].size and data and file_row is not None:
            rows = _rows_by_value(name, in_file[name], data, file_row)
        else:
            rows = _rows_by_label(name, len(modules[name].data_y), labels[name], theory, names)
        targets.append(Target(name, modules[name].like_name.lower(), rows, names[0][rows]))
    if np.bincount(np.concatenate([target.rows for target in targets])).max() > 1:
        warn(f"[{'] and ['.join(chosen)}] fit the same rows, which count twice. Choose with [pipeline] likelihoods.")
    elif len(targets) > 1:
        warn(f"[{'] and ['.join(chosen)}] are separate likelihoods, so the covariance between their rows is lost.")
    return targets


def _check_replaceable(name: str, likelihood: Any, counted: bool) -> None:
    if not counted:
        raise OptionError(f"update: [{name}] is not in [pipeline] likelihoods. Add '{likelihood.like_name}' there.")
    if is_ours(likelihood) and likelihood.options.covariance != "fixed":
        raise InputError(f"[{name}] covariance = {likelihood.options.covariance} cannot be iterated. Write `fixed`.")
    if not getattr(likelihood, "constant_covariance", True):
        raise InputError(f"[{name}] makes its own covariance at each point, which cannot be replaced. Turn that off.")
    if getattr(likelihood, "sellentin", False):
        raise InputError(f"[{name}] sellentin is for a covariance from simulations, and ours is not. Turn it off.")


def _rows_in_file(likelihood: Any, data: DataFile | None) -> Ints:
    """Where a module's data are in our data file, if each of its values is there exactly once; otherwise empty."""
    if data is None or is_ours(likelihood):
        return np.zeros(0, int)
    order, values = np.argsort(data.value), np.atleast_1d(likelihood.data_y)
    first, end = (np.searchsorted(data.value[order], values, side) for side in ("left", "right"))
    return order[first] if (end - first == 1).all() and len(set(first)) == len(first) else np.zeros(0, int)


def _rows_by_value(module: str, in_file: Ints, data: DataFile, file_row: Ints) -> Ints:
    if (absent := np.setdiff1d(in_file, file_row)).size:
        row = absent[0]
        raise _not_covered(module, data.names[row], data.bin1[row], data.bin2[row], data.scale[row])
    return np.searchsorted(file_row, in_file)


def _rows_by_label(module: str, size: int, labels: TwoPointLabels | None, theory: Theory, names: list[Rows]) -> Ints:
    """Each label must fall in one of our bins, and no two in the same."""
    if labels is None or len(labels.name) != size:
        raise InputError(
            f"The rows of [{module}] cannot be matched with ours: it does not label them as 2pt_like does, and its "
            "data are not those of [survey] data_file. Give both the same file, without compression."
        )
    unit = np.where(np.isin(theory.type, ANGULAR_TYPES), ARCMIN, 1.0)
    named = {name: _named(name, names) for name in set(labels.name)}
    rows = []
    for name, first, second, angle in zip(labels.name, labels.bin1, labels.bin2, labels.angle, strict=True):
        naming, found = named[name]
        scale = angle / unit
        inside = (theory.scale_min * (1 - SCALE_TOLERANCE) <= scale) & (
            scale <= theory.scale_max * (1 + SCALE_TOLERANCE)
        )
        matches = np.flatnonzero(found & naming.of_pair(first, second) & inside)
        if not matches.size:
            raise _not_covered(module, name, first, second, scale[found.argmax()] if found.any() else angle)
        if len(set(theory.statistic[matches])) > 1:
            raise InputError(f"'{name}' of [{module}] fits several of our statistics. Give [survey] data_file.")
        rows.append(matches[np.abs(theory.scale[matches] - scale[matches]).argmin()])
    if len(set(rows)) < size:
        raise InputError(f"[{module}] has several rows in one of our bins. Give our statistics the bins of its data.")
    return np.array(rows)


def _named(name: str, names: list[Rows]) -> tuple[Rows, Any]:
    options = [(rows, rows.named(word)) for word in (name, standard_type(name)) for rows in names]
    return next((option for option in options if option[1].any()), options[0])


def _not_covered(module: str, name: str, first: int, second: int, scale: float) -> InputError:
    return InputError(
        f"[{module}] fits {name}, bins {first},{second}, at scale {scale:.4g}, and our covariance has no such row. "
        "Give [survey] data_file the same file and cover that row in [filters] statistics, or cut it there."
    )


def replace_covariance(likelihood: Any, matrix: Floats) -> None:
    if is_ours(likelihood):
        likelihood.use_covariance(matrix)
        return
    gaussian = Gaussian.of(matrix)
    factor = gaussian.errors[:, None] * gaussian.factor
    set_likelihood_matrix(likelihood, matrix, gaussian.inverse, factor, gaussian.log_determinant)
