"""Which likelihoods get our covariance, and which of its rows each fits."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import ARCMIN, Ints
from covsis.common.errors import InputError, OptionError, suggestion, warn
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.surveys import rows_of_surveys, survey_blocks
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.likelihood import TwoPointLabels
from covsis.common.records.result import Theory
from covsis.formats.data_files.type_names import standard_type
from covsis.likelihood.iterate.old_matrix import check_old_matrix, rows_in_file
from covsis.likelihood.iterate.receivers import OtherModule, Receiver
from covsis.likelihood.options import IterateOptions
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


@dataclass(frozen=True)
class _Survey:
    """`rows` are a survey's rows of our covariance, and `file_row` places each in its data file."""

    rows: Ints
    names: list[Rows]
    data: DataFile | None
    file_row: Ints

    @classmethod
    def of(cls, block: DataBlock, rows: Ints) -> "_Survey":
        data = DataFile.read_if_present(block)
        file_row = DataRows.read(block).file_row if data else np.zeros(0, int)
        return cls(rows, namings(Theory.read(block), data, file_row), data, file_row)


def check_names(options: IterateOptions, receivers: dict[str, Receiver]) -> None:
    if not receivers:
        raise InputError(
            "[pipeline] modules: there is no likelihood whose covariance could be updated. "
            "Add our likelihood stage, or a Gaussian likelihood such as 2pt_like."
        )
    for option in ("update", "overwrite"):
        for name in getattr(options, option):
            if name.lower() not in receivers:
                raise OptionError(f"{option}: '{name}' is no Gaussian likelihood module. {suggestion(name, receivers)}")


def find_targets(
    context: Context, block: DataBlock, receivers: dict[str, Receiver], options: IterateOptions
) -> list[Target]:
    """The modules in `update`; or else our stage and those that fit our data; or else the one that labels its rows."""
    blocks = survey_blocks(context, block)
    surveys = [_Survey.of(own, rows) for own, rows in zip(blocks, rows_of_surveys(blocks), strict=True)]
    counted = [name.lower() for name in context.pipeline.likelihood_names]
    found = {name: _rows_by_value(context, receiver, surveys) for name, receiver in receivers.items()}
    labels = {name: TwoPointLabels.read_if_present(block, receiver.like_name) for name, receiver in receivers.items()}
    candidates = [name for name, receiver in receivers.items() if receiver.like_name in counted]
    labelled = [name for name in candidates if labels[name]]
    chosen = [name.lower() for name in options.update] or [name for name in candidates if (found[name] >= 0).any()]
    chosen = chosen or [name for name in candidates if found[name].size]
    if not chosen and len(labelled) != 1:
        raise OptionError(
            "update: name the module that the covariance is for, or give [survey] data_file the file that it fits. "
            f"The Gaussian likelihoods that count in [pipeline] likelihoods are: {' '.join(candidates) or 'none'}."
        )
    chosen = chosen or labelled
    for name in candidates:
        if not options.update and name not in chosen and (labels[name] or found[name].size):
            warn(f"[{name}] keeps its own covariance. To replace it, list the module in [iterate_covariance] update.")

    # A survey without a data file has one naming fewer, and its first does for two.
    names = [Rows.joined([survey.names[max(-len(survey.names), n)] for survey in surveys]) for n in (-3, -2, -1)]
    targets = []
    for name in chosen:
        receiver, rows = receivers[name], found[name]
        if name not in candidates:
            raise OptionError(f"update: [{name}] is not in [pipeline] likelihoods. Add '{receiver.like_name}' there.")
        receiver.check()
        if isinstance(receiver, OtherModule):
            if not rows.size:
                rows = _rows_by_label(name, len(receiver.data), labels[name], Theory.read(block), names)
            elif (rows < 0).any():
                raise _absent_row(receiver, int(rows.argmin()), surveys)
            if name not in map(str.lower, options.overwrite):
                _check_old_matrix(context, receiver, surveys)
        targets.append(Target(name, receiver.like_name, rows, names[0][rows]))
    _warn_of_shared_rows(targets, surveys)
    return targets


def _check_old_matrix(context: Context, receiver: OtherModule, surveys: list[_Survey]) -> None:
    files = [context.option_of(receiver.name, "data_file"), *(survey.data.path for survey in surveys if survey.data)]
    if context.option_of(receiver.name, "covmat_name").upper() not in ("", "COVMAT"):
        files = []  # It has chosen another of its file's matrices than we would read.
    realisations = context.option_of(receiver.name, "covariance_realizations")
    count = int(realisations) if realisations.isdigit() else 0
    check_old_matrix(receiver, count, [Path(file) for file in dict.fromkeys(files) if file])


def _warn_of_shared_rows(targets: list[Target], surveys: list[_Survey]) -> None:
    for survey in surveys:
        own = [target for target in targets if np.isin(target.rows, survey.rows).any()]
        if len(own) < 2:
            continue
        modules = f"[{'] and ['.join(target.module for target in own)}]"
        if np.bincount(np.concatenate([target.rows for target in own])).max() > 1:
            warn(f"{modules} fit the same rows, which count twice. Choose with [pipeline] likelihoods.")
        else:
            warn(f"{modules} are separate likelihoods, so the covariance between their rows is lost.")


def _rows_by_value(context: Context, receiver: Receiver, surveys: list[_Survey]) -> Ints:
    """Return our row for each that a module fits, or -1. There are none if its data are in no survey's file."""
    if not isinstance(receiver, OtherModule):
        number = [survey.sections.get("likelihood") for survey in context.surveys].index(receiver.name)
        return surveys[number].rows[receiver.module.rows]
    rows, in_a_file = np.full(len(receiver.data), -1), False
    for survey in surveys:
        if survey.data and (in_file := rows_in_file(receiver.data, survey.data)).size:
            in_a_file, ours = True, np.isin(in_file, survey.file_row)
            if (rows[ours] >= 0).any():
                raise InputError(f"Two surveys model the same rows of [{receiver.name}]. Give each its own data_sets.")
            rows[ours] = survey.rows[np.searchsorted(survey.file_row, in_file[ours])]
    return rows if in_a_file else rows[:0]


def _absent_row(receiver: OtherModule, absent: int, surveys: list[_Survey]) -> InputError:
    data = next(survey.data for survey in surveys if survey.data and rows_in_file(receiver.data, survey.data).size)
    row = rows_in_file(receiver.data, data)[absent]
    return _not_covered(receiver.name, data.names[row], data.bin1[row], data.bin2[row], data.scale[row])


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
