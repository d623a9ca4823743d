"""Decoupled band powers of Gaussian maps, measured as NaMaster would, with ducc0 and nothing of covsis."""

from dataclasses import dataclass
from functools import cached_property

import ducc0
import healpy
import numpy as np

MODES = {"cl_e": "EE", "cl_b": "BB", "cl_eb": "EB", "cl_ggl": "DE", "cl_ggl_b": "DB", "cl_clustering": "DD"}


@dataclass
class MasterMaps:
    """The first `n_source` fields are shears, and the rest are densities.

    weight, noise   [field, pixel] in RING order: w, and the white-noise spectrum of w times the field
    pairs           the (type, bin1, bin2) that are measured, each in all the bands between the `edges`
    """

    n_source: int
    weight: np.ndarray
    noise: np.ndarray
    edges: np.ndarray
    pairs: list

    def __post_init__(self):
        self.nside = healpy.npix2nside(self.weight.shape[1])
        self.ell = np.arange(3 * self.nside)
        # A shear has two components, and a density one.
        self.field_of = np.repeat(np.arange(len(self.weight)), 1 + (np.arange(len(self.weight)) < self.n_source))

    def component(self, mode, number):
        return 2 * self.n_source + number - 1 if mode == "D" else 2 * number - 2 + (mode == "B")

    def coupling(self, first, second):
        """M^00, M^02, M^++ and M^-- of two fields as [l, l'], without their factor 2 l' + 1."""
        result = np.zeros((4, len(self.ell), len(self.ell)))
        spectrum = healpy.anafast(self.weight[first], self.weight[second], iter=0)
        ducc0.misc.experimental.coupling_matrix_rect(np.tile(spectrum, (3, 1)), (0, 1, 4), result)
        return result

    @cached_property
    def decoupling(self):
        """The matrix [row, component, component, l] from the spectra of the weighted maps to the band powers."""
        inside = 1.0 * ((self.edges[:-1, None] <= self.ell) & (self.edges[1:, None] > self.ell))
        mean, size = inside / inside.sum(axis=1, keepdims=True), len(self.field_of)
        matrix = np.zeros((len(self.pairs), len(mean), size, size, len(self.ell)))
        for rows, (name, *bins) in zip(matrix, self.pairs, strict=True):
            i, j = map(self.component, MODES[name], bins)
            zero, two, plus, minus = self.coupling(*self.field_of[[i, j]]) * (2 * self.ell + 1)
            same, other, cross, scalar = (
                np.linalg.solve(mean @ m @ inside.T, mean) for m in (plus + minus, plus - minus, two, zero)
            )
            if "D" in MODES[name]:
                rows[:, i, j] = scalar if name == "cl_clustering" else cross
            else:
                rows[:, i, j] += (same + other) / 2
                rows[:, i ^ 1, j ^ 1] += (same - other) / 2 * (-1 if name == "cl_eb" else 1)
        return matrix.reshape(-1, size, size, len(self.ell))

    def noise_bias(self):
        """The band powers of the noise, whose spectrum on the weighted maps is white."""
        return np.einsum("riil,i->r", self.decoupling[..., 2:], self.noise.mean(axis=1)[self.field_of])

    def measured(self, cl, count):
        """The band powers [map, row] of `count` maps with the spectra cl[field, field, l], and no B modes."""
        base, random = ducc0.healpix.Healpix_Base(self.nside, "RING").sht_info(), np.random.default_rng(1)
        seen, l_max = np.flatnonzero(self.weight.any(axis=0)), self.ell[-1]
        touched = np.logical_or.reduceat(self.weight.any(axis=0), base["ringstart"].astype(int))
        grid = {name: own[touched] for name, own in base.items()} | {"lmax": l_max}
        (ell, m), area = healpy.Alm.getlm(l_max), healpy.nside2pixarea(self.nside)
        root = np.linalg.cholesky(np.moveaxis(cl, 2, 0) + 1e-30 * np.eye(len(cl)))[ell]
        root = np.repeat(root.T * np.where(m, 0.5**0.5, 1), 2, axis=2).astype(np.float32)
        root[..., 1::2] *= m > 0
        weight, sigma = (own[np.ix_(self.field_of, seen)] for own in (self.weight, np.sqrt(self.noise / area)))
        starts = np.searchsorted(self.field_of, np.arange(len(cl) + 1))
        parts = [(slice(a, b), 2 * (b - a - 1)) for a, b in zip(starts[:-1], starts[1:], strict=True)]
        counts, spectra = slice(2 * self.n_source, None), []
        square = np.zeros((len(self.ell), len(weight), len(self.ell)), "c8")
        for _ in range(count):
            draws = random.standard_normal((len(cl), 1, 2 * len(ell)), np.float32)
            alm = np.zeros((len(weight), len(ell)), "c8")
            alm[starts[:-1]] = (root * draws).sum(axis=0).view("c8")
            maps, masked = np.zeros((2, len(weight), self.weight.shape[1]), np.float32)
            for part, spin in parts:
                ducc0.sht.synthesis(alm=alm[part], spin=spin, map=maps[part], **grid)
            values = weight * maps[:, seen] + sigma * random.standard_normal(sigma.shape)
            values[counts] -= weight[counts] * (values[counts].sum(axis=1) / weight[counts].sum(axis=1))[:, None]
            masked[:, seen] = area * values
            alm = np.vstack([ducc0.sht.adjoint_synthesis(map=masked[part], spin=spin, **grid) for part, spin in parts])
            alm[:, len(self.ell) :] *= 2**0.5
            square[ell, :, m] = alm.T
            spectra.append((square.view(np.float32) @ square.view(np.float32).swapaxes(1, 2)).transpose(1, 2, 0))
        matrix = self.decoupling / (2 * self.ell + 1)
        return np.reshape(spectra, (count, -1)) @ matrix.reshape(len(matrix), -1).T


def spectrum_tables(cl, n_source):
    """The options of [projection] that give covsis the spectra cl[field, field, l], from l = 1, and zero beyond."""
    ell, sources, lenses = np.arange(1.0, cl.shape[2]), range(n_source), range(n_source, len(cl))
    options = {"sky": "curved"}
    for name, first, second in (("shear", sources, sources), ("ggl", lenses, sources), ("clustering", lenses, lenses)):
        pairs = [(i, j) for i in first for j in second if name == "ggl" or i <= j]
        rows = [np.broadcast_arrays(ell, i - first[0] + 1, j - second[0] + 1, cl[i, j, 1:]) for i, j in pairs]
        options |= {f"{name}_cl_table": np.hstack(rows).T, f"extrapolation_{name}_cl": "zero"}
    return options


def ratios_and_chi2(matrix, vectors, rows=slice(None)):
    """Each sigma over that of the `vectors`, and their mean chi-squared for each of the `rows`."""
    sample = np.cov(vectors[:, rows], rowvar=False)
    ours, scale = matrix[rows][:, rows], np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))
    chi2 = np.trace(np.linalg.solve(ours / scale, sample / scale)) / len(sample)
    return np.sqrt(ours.diagonal() / sample.diagonal()), chi2
