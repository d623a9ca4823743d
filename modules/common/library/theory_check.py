"""Our theory vector against the pipeline's own, so that a model which we did not pick up cannot pass in silence."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.common.library.modules import ListedModule
from covsis.common.library.projections import (
    CLUSTERING,
    FAMILIES,
    GGL,
    SHEAR,
    SHEAR_B,
    Projections,
    named_bins,
    sections_of,
)
from covsis.common.library.theory import SECTIONS, library_vector
from covsis.common.numerics.grids import spline
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import names_in
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.likelihood import DATA_VECTOR, LibrarySection
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance
from covsis.common.records.survey import LENS, SOURCE, Samples

LARGE = 1.0
"""Two theories that differ by more than this chi-squared could move a parameter by one error bar."""
SPECTRUM = {"gamma_t": GGL, "cl_ggl": GGL, "w": CLUSTERING, "cl_clustering": CLUSTERING, "cl_b": SHEAR_B}
"""The spectrum from which the library makes each type of statistic, if it is not that of the shear."""
THEORY_MODULES = ("project_2d", "add_", "bin_bias", "shear_m_bias", "cl_to_", "nicaea_interface")
"""The starts of the file names of the library's modules that lead to a theory vector."""


@dataclass(frozen=True)
class TheoryCheck:
    """The chi-squared of the difference between the two theories, and the number of rows, in all and by block."""

    delta_chi2: float
    rows: int
    blocks: dict[str, dict[str, Any]]

    @property
    def note(self) -> str:
        parts = ", ".join(f"{name} {own['delta_chi2']:.2g}" for name, own in self.blocks.items())
        total = f"delta chi2 = {self.delta_chi2:.3g} over {self.rows} rows"
        return f"Our theory vector and the pipeline's differ by {total} ({parts})."

    @property
    def warning(self) -> str | None:
        if self.delta_chi2 <= LARGE:
            return None
        name = max(self.blocks, key=lambda name: self.blocks[name]["delta_chi2"])
        return (
            f"our theory vector differs from the pipeline's by delta chi2 = {self.delta_chi2:.3g}, most of all in "
            f"{name}. So the covariance may be for another model than the one that is fitted. Check the n(z), the "
            "bins, [projection] sky, and any module that changes the theory after its C(l)."
        )


def theory_check(surveys: Sequence[Context], blocks: Sequence[DataBlock], section: str) -> TheoryCheck | None:
    """Compare the theories of independent surveys, each in its own block, at the stage `section`.

    None means that the pipeline has no theory for any of their rows.
    """
    found = {
        survey.survey_name: _of_survey(survey, section, block) for survey, block in zip(surveys, blocks, strict=True)
    }
    checks = {f"{name}/" * (len(found) > 1): check for name, check in found.items() if check}
    if not checks:
        return None
    by_block = {prefix + name: own for prefix, check in checks.items() for name, own in check.blocks.items()}
    return TheoryCheck(sum(c.delta_chi2 for c in checks.values()), sum(c.rows for c in checks.values()), by_block)


def _of_survey(context: Context, section: str, block: DataBlock) -> TheoryCheck | None:
    if context.all_ours or not all(record.is_in(block) for record in (Covariance, Spectra, Samples)):
        return None
    if Spectra.read(block).mixing is not None:
        return None
    others = Projections(context, context.sections.get("projection", section))
    later = _modules_to_theory(context, Projections(context, section).later)
    comparison = TheoryComparison(context, others, block)
    if later and not np.isfinite(comparison.fitted_theory()).any():
        comparison = TheoryComparison(context, others, _run(context, later, block))
    return comparison.result()


def _modules_to_theory(context: Context, later: list[ListedModule]) -> list[ListedModule]:
    """Return the later modules up to the last that makes or fits a theory vector, less any that save files."""
    later = [module for module in later if not module.kind.startswith("save")]
    places = [
        module.place
        for module in later
        if module.kind.startswith(THEORY_MODULES)
        or "data_file" in module.options
        or hasattr(context.pipeline.modules[module.place].data, "data_y")
    ]
    return [module for module in later if module.place <= max(places, default=-1)]


def _run(context: Context, modules: list[ListedModule], block: DataBlock) -> DataBlock:
    """Run these modules on a copy of the block. If one fails, the pipeline itself is about to say so."""
    copy = block.clone()
    for module in modules:
        copy.log_access("MODULE-START", module.name, "")
        if context.pipeline.modules[module.place].execute(copy):
            return block
    return copy


class TheoryComparison:
    """The rows that a likelihood fits are compared where it says what they are, and otherwise all that can be."""

    def __init__(self, context: Context, others: Projections, block: DataBlock) -> None:
        self.context, self.others, self.block = context, others, block
        self.ours, self.spectra, self.samples = Covariance.read(block), Spectra.read(block), Samples.read(block)
        self.obstacle = ""

    def result(self) -> TheoryCheck | None:
        ours, fitted = self.ours, self.fitted_theory()
        difference, blocks = np.full(len(fitted), np.nan), {}
        for statistic, kind in dict.fromkeys(zip(ours.statistic.tolist(), ours.type.tolist(), strict=True)):
            rows = np.flatnonzero((ours.statistic == statistic) & (ours.type == kind))
            difference[rows] = self._difference(kind, rows, fitted[rows])
            if len(rows := rows[np.isfinite(difference[rows]) & (ours.total.diagonal()[rows] > 0)]):
                blocks[kind if kind not in blocks else f"{statistic}/{kind}"] = rows
        if not blocks:
            if self.obstacle:
                warn(f"our theory vector could not be compared with the pipeline's. {self.obstacle}")
            return None
        every = np.concatenate(list(blocks.values()))
        by_block = {
            name: {"delta_chi2": self._chi2(difference, rows), "rows": len(rows)} for name, rows in blocks.items()
        }
        return TheoryCheck(self._chi2(difference, every), len(every), by_block)

    def _chi2(self, difference: Floats, rows: Ints) -> float:
        """Directions in which the matrix is singular are left out."""
        error = np.sqrt(self.ours.total.diagonal()[rows])
        correlation = self.ours.total[np.ix_(rows, rows)] / np.outer(error, error)
        with suppress(np.linalg.LinAlgError):
            if (factor := np.linalg.cholesky(correlation)).diagonal().min() > 1e-5:
                return float(np.sum(solve_triangular(factor, difference[rows] / error, lower=True) ** 2))
        variances, modes = np.linalg.eigh(correlation)
        sound = variances > 1e-12 * variances[-1]
        return float(np.sum((difference[rows] / error @ modes[:, sound]) ** 2 / variances[sound]))

    def fitted_theory(self) -> Floats:
        """Return the theory of other modules' likelihoods as [row], or NaN. A row is known by its value in the file."""
        block, theory = self.block, np.full(len(self.ours.signal), np.nan)
        if not (DataFile.is_in(block) and DataRows.is_in(block)):
            return theory
        in_file = DataFile.read(block).value
        values, counts = np.unique(in_file, return_counts=True)
        unique = set(values[counts == 1].tolist())
        row_of = {
            value: row for row, value in enumerate(in_file[DataRows.read(block).file_row].tolist()) if value in unique
        }
        own = {getattr(options, "like_name", "").lower() for options in self.context.options.values()}
        for key in names_in(block, DATA_VECTOR):
            name = key.removesuffix("_theory")
            if name != key and name not in own and block.has_value(DATA_VECTOR, f"{name}_data"):
                data, predicted = (np.ravel(block[DATA_VECTOR, f"{name}_{part}"]) for part in ("data", "theory"))
                for value, prediction in zip(data.tolist(), predicted, strict=False):
                    if value in row_of:
                        theory[row_of[value]] = prediction
        return theory

    def _difference(self, kind: str, rows: Ints, fitted: Floats) -> Floats:
        """Return the pipeline's theory less ours, with its m, for rows of one type; NaN where it has none."""
        if kind not in SECTIONS:
            return fitted - self.ours.signal[rows]
        (usual, axis), spectrum = SECTIONS[kind], SPECTRUM.get(kind, SHEAR)
        names = [self._name(family) for family in FAMILIES[spectrum]]
        entry = self.others.find((spectrum,), *names) if all(names) else None
        section = self._section(usual, axis, names, entry.suffix if entry else "")
        chain = {section or usual, entry.section if entry else spectrum}
        m = self.others.calibration(self.block, entry, chain, len(self.samples.sources))
        legs = self.ours.source_legs
        factor = np.ones(len(rows)) if legs is None else np.append(1, m)[legs[rows]].prod(axis=1)
        sampled, at_same_ell = np.full((2, len(rows)), np.nan)
        for pair in self._pairs(rows) if section else ():
            try:
                sampled[pair] = self._sampled(kind, str(section), rows[pair])
                if axis == "ell":
                    at_same_ell[pair] = self._sampled(kind, str(section), rows[pair], less_ours=factor[pair][0])
            except InputError as error:  # The pipeline lacks this pair, or these scales.
                self.obstacle = str(error)
        theirs = fitted if np.isfinite(fitted).any() else sampled
        # A C(l) at one multipole is no mean over a bin, however well the spectra agree.
        at_points = (axis == "ell") & np.isclose(theirs, sampled, rtol=1e-6, atol=0)
        return np.where(at_points, at_same_ell, theirs - factor * self.ours.signal[rows])

    def _name(self, family: int) -> str | None:
        named = named_bins(self.block, self.samples, family)
        return named[0].name if named else None

    def _section(self, usual: str, axis: str, names: list[str | None], suffix: str) -> str | None:
        """COSEBIs name no samples, so they are those of the spectra from which they were made."""
        block = self.block
        if named := sections_of(block, usual, *names):
            return usual + suffix if usual + suffix in named else named[0]
        if not block.has_value(usual, axis) or block.has_value(usual, "sample_a"):
            return None
        source = str(block[usual, "input_section_name"]) if block.has_value(usual, "input_section_name") else usual
        return (
            usual if not block.has_value(source, "sample_a") or source in sections_of(block, source, *names) else None
        )

    def _pairs(self, rows: Ints) -> Iterator[Ints]:
        bins = np.c_[self.ours.bin1[rows], self.ours.bin2[rows]]
        return (np.flatnonzero((bins == pair).all(axis=1)) for pair in np.unique(bins, axis=0))

    def _sampled(self, kind: str, section: str, rows: Ints, less_ours: float | None = None) -> Floats:
        """Sample a section for the rows of one pair, after taking off `less_ours` times our C(l), if that is given."""
        read = (
            partial(LibrarySection.read, self.block) if less_ours is None else partial(self._less_ours, kind, less_ours)
        )
        return library_vector(self.ours, rows, read, {kind: section}, self.context.announced.angular_ranges)

    def _less_ours(
        self, kind: str, factor: float, name: str, axis: str, pairs: set[tuple[int, int]], symmetric: bool
    ) -> LibrarySection:
        section, spectra = LibrarySection.read(self.block, name, axis, pairs, symmetric), self.spectra
        cl = spectra.cl if kind != "cl_b" else 0 * spectra.cl if spectra.cl_b is None else spectra.cl_b
        first, second = ({SOURCE: -1, LENS: spectra.n_source - 1}[f] for f in FAMILIES[SPECTRUM.get(kind, SHEAR)])
        nodes, x = np.log(spectra.ell + 0.5), np.log(np.clip(section.scales, *spectra.ell[[0, -1]]) + 0.5)
        values = {
            (i, j): own - factor * spline(nodes, cl[first + i, second + j], x) for (i, j), own in section.values.items()
        }
        return dataclasses.replace(section, values=values)
