"""The covariance at one point, from the records of the earlier stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from covsis.common.arrays import Floats
from covsis.common.progress import progress
from covsis.common.records.halo_model import Trispectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.terms import CountTerms, NonGaussian, SuperSample, Terms
from covsis.cython_ext.blocks import add_transpose
from covsis.filters.assembly.blocks import Assembly, Source, add_noise
from covsis.filters.geometry.pair_noise import NoiseBlock


@dataclass(frozen=True)
class Factors:
    """All that the terms are made from. What no wanted term needs may be None. `signal` is on the base rows."""

    assembly: Assembly
    terms: Terms
    spectra: Spectra
    signal: Floats
    noise: Sequence[NoiseBlock]
    kernels: Kernels
    super_sample: SuperSample | None
    non_gaussian: NonGaussian | None
    trispectra: Trispectra | None
    counts: CountTerms | None

    @cached_property
    def _sources(self) -> list[Source]:
        return self.assembly.sources(self.kernels)

    @property
    def _noise(self) -> Floats:
        white, coloured = self.spectra.noise[..., None], self.spectra.noise_cl
        return white if coloured is None else white + coloured

    def add(self, matrix: Floats, names: Sequence[str]) -> None:
        """Add these terms. `sva` and `mix` have the same moments, so together they need one product."""
        if "sva" in names and "mix" in names:
            self.sva(matrix, with_mix=True)
            names = [name for name in names if name not in ("sva", "mix")]
        for name in progress(names, "Terms"):
            getattr(self, name)(matrix)

    def sva(self, matrix: Floats, with_mix: bool = False) -> None:
        cl = self.spectra.cl
        products = [(cl, cl + self._noise), (self._noise, cl)] if with_mix else [(cl, cl)]
        self.assembly.add_wick(matrix, products, self.assembly.second, self.terms.inverse_area)
        # The bispectrum is a connected term: only the trispectrum keeps a matrix that holds it positive.
        if self.counts and self.counts.bispectrum is not None and "ng" in self.terms.names:
            self.assembly.add_count_bispectrum(matrix, self.counts.bispectrum, self.spectra, self.terms.inverse_area)

    def mix(self, matrix: Floats) -> None:
        cl, noise = self.spectra.cl, self._noise
        self.assembly.add_wick(matrix, [(cl, noise), (noise, cl)], self.assembly.second, self.terms.inverse_area)

    def sn(self, matrix: Floats) -> None:
        add_noise(matrix, self.noise)
        white, coloured = self.spectra.noise[..., None], self.spectra.noise_cl
        if coloured is not None:
            products = [(white + coloured, coloured), (coloured, white)]
            self.assembly.add_wick(matrix, products, self.assembly.second_of_noise, self.terms.inverse_area)
        if self.counts and self.counts.noise is not None:
            self.assembly.add_between_counts(matrix, np.diag(self.counts.noise))

    def ng(self, matrix: Floats) -> None:
        assert self.trispectra and self.non_gaussian
        for table, nodes in zip(self.trispectra.tables, self.non_gaussian.nodes, strict=True):
            self.assembly.add_connected(matrix, table, nodes, self._sources, self.spectra, self.terms.inverse_area)
        if self.counts and self.counts.one_halo is not None:
            self.assembly.add_between_counts(matrix, self.counts.one_halo)

    def ssc(self, matrix: Floats) -> None:
        assert self.super_sample
        self.assembly.add_super_sample(
            matrix, self.super_sample, self._sources, self.kernels, self.spectra, self.counts
        )

    def mult(self, matrix: Floats) -> None:
        assert self.terms.m_covariance is not None
        self.assembly.add_calibration(matrix, self.signal, self.terms.m_covariance)


def matrices(
    factors: Factors,
    jacobian: sparse.csr_array | None,
    split: bool,
    replacements: dict[str, Callable[[Floats], None]],
) -> dict[str, Floats]:
    """`total`, and each term if `split`. Each of `replacements` overwrites part of a finished term, in place."""
    size = factors.assembly.layout.size

    def multiplied_out(names: Sequence[str]) -> Floats:
        matrix = np.zeros((size, size))
        factors.add(matrix, names)
        if jacobian is not None:
            matrix = np.ascontiguousarray(jacobian @ (jacobian @ matrix).T)
        add_transpose(matrix)
        return matrix

    apart = [name for name in factors.terms.names if split or name in replacements]
    result = {name: multiplied_out([name]) for name in progress(apart, "Terms")}
    for name in replacements.keys() & result.keys():
        replacements[name](result[name])
    parts = list(result.values())
    together = [name for name in factors.terms.names if name not in apart]
    total = multiplied_out(together) if together else parts.pop().copy()
    for part in parts:
        total += part
    return {"total": total} | (result if split else {})
