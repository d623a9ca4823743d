"""Periodic boxes of clustered haloes with centrals and satellites, and what the whole pipeline predicts for them.

A box is a slab, seen in projection. Its haloes have three masses, and are drawn with the density 1 + b delta, where
delta is a Gaussian field plus its second order. The estimators leave out self-pairs, and divide by the box's own
numbers of galaxies. The pipeline gets the same haloes and spectra in place of a cosmology's, and nothing else changes.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from unittest import mock

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.result import Covariance
from covsis.halo_model.haloes.abundance import Haloes
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import ConditionalStellarMassFunction
from tests.galaxies.surveys import CSMF, ini, nz_files, top_hat
from tests.support.analytic_cosmology import comoving_distance
from tests.support.pipelines import COSMOLOGY, build

Z_EDGES = np.array([1.0, 1.06])
CHI = comoving_distance(Z_EDGES, COSMOLOGY["omega_m"])
DISTANCE, DEPTH, SIDE = CHI.mean(), CHI[1] - CHI[0], 10.0
MASS, BIAS, CONCENTRATION, DENSITY = np.array([1.5e12, 1e13, 5e13]), np.array([0.8, 1.1, 1.4]), 2.0, 2e12
RADIUS = np.cbrt(3 * MASS / (800 * np.pi * DENSITY))
HOD = CSMF | {"b0": 0.2, "b1": 0.8}
STELLAR_MASSES = 10.2, 10.5, 10.75, 11.4
LENS_OF, COUNT_OF = np.array([0, 1, 1]), np.array([0, 0, 1])
"""The lens sample and the bin of the stellar mass function to which each range of stellar masses belongs."""
BANDS, SEPARATIONS = np.array([3.3, 6.5, 9.5, 13.5]), np.array([0.1, 0.2, 0.4])
"""The edges of the bands, in units of the box's lowest wavenumber, and those of the bins of w, in Mpc/h."""
CELLS, PLACES, LOWEST = 64, 4096, 2 * np.pi / SIDE

LAST = int(BANDS[-1])
NX, NY = np.arange(-LAST, LAST + 1)[:, None], np.arange(LAST + 1)
PHASES = np.exp(-2j * np.pi * np.outer(np.arange(PLACES) / PLACES, NX)).astype(np.complex64)
HALF_PLANE = (NY > 0) | (NX > 0)
IN_BAND = np.array([(np.hypot(NX, NY) > a) & (np.hypot(NX, NY) < b) & HALF_PLANE for a, b in pairwise(BANDS)])

RADII = np.linspace(0, 1, 1001)
ENCLOSED = np.log1p(CONCENTRATION * RADII) - CONCENTRATION * RADII / (1 + CONCENTRATION * RADII)


def profile(k):
    """The transform u[mass, *k.shape] of the NFW profiles, by summing over shells."""
    x = np.multiply.outer(np.multiply.outer(RADIUS, k), (RADII[1:] + RADII[:-1]) / 2)
    return np.sinc(x / np.pi) @ np.diff(ENCLOSED) / ENCLOSED[-1]


def plane_waves(places):
    """Sum exp(-i k.x) over `places[point, 2]`, as [nx, ny]."""
    x, y = np.round(places.T * PLACES / SIDE).astype(int) % PLACES
    return PHASES[x].T @ PHASES[y, LAST:]


@dataclass(frozen=True)
class Boxes:
    """A box has this mean number of `haloes` of each mass. The haloes' bias times delta has about the given `rms`.

    The matter's delta is `weakness` times that, and the bias is larger to make up for it. So a small value leaves the
    haloes as clustered, but makes their clustering Gaussian.
    """

    haloes: tuple[float, float, float]
    rms: float
    weakness: float

    @property
    def bias(self):
        return BIAS / self.weakness

    @cached_property
    def occupation(self):
        """N_c and N_s, as [2, range of stellar mass, halo mass]."""
        hod, z = ConditionalStellarMassFunction(**HOD), np.ones((1, 1))
        kinds = hod.centrals, hod.satellites
        return np.array([[np.ravel(kind(MASS, z, limits)) for limits in pairwise(STELLAR_MASSES)] for kind in kinds])

    @cached_property
    def mass_shares(self):
        """Each halo's share of the box's mass, and the bias of the rest, which has the lightest haloes' profile."""
        share = MASS / (DENSITY * SIDE**2 * DEPTH)
        return share, 1 - np.sum(self.haloes * share * self.bias)

    def first_order_power(self, k):
        """The projected spectrum, in (Mpc/h)^2: a bump around the fifth harmonic of the box."""
        peak, width = 5.5 * LOWEST, 0.33
        height = (self.rms * self.weakness) ** 2 * np.sqrt(2 * np.pi) / (width * peak**2 * np.exp(2 * width**2))
        return height * np.exp(-(np.log(np.maximum(k, 1e-9) / peak) ** 2) / (2 * width**2))

    def power(self, k):
        """The projected spectrum of the first and second order together, with a floor for the tables' logarithms."""
        q, cosine = np.geomspace(LOWEST, 25 * LOWEST, 90)[:, None], np.cos(np.pi * (np.arange(48) + 0.5) / 48)
        along = np.minimum(k, 100 * LOWEST)[:, None, None] * cosine
        rest = np.sqrt(np.minimum(k, 100 * LOWEST)[:, None, None] ** 2 + q**2 - 2 * q * along)
        mu = (along - q) / rest
        kernel = 5 / 7 + mu / 2 * (q / rest + rest / q) + 2 / 7 * mu**2
        product = np.mean(kernel**2 * self.first_order_power(rest), axis=2) * (q**2 * self.first_order_power(q)).T
        second = np.trapezoid(product, np.log(q.ravel())) / np.pi
        return self.first_order_power(k) + second + 1e-6 * self.first_order_power(5.5 * LOWEST) / (1 + k**3 / 100)

    # The simulation

    @cached_property
    def _grid(self):
        kx, ky = np.meshgrid(fft.fftfreq(CELLS), fft.rfftfreq(CELLS), indexing="ij")
        window, k = np.sinc(kx) * np.sinc(ky), np.array([kx, ky]) * CELLS * LOWEST
        square = np.maximum(np.sum(k**2, axis=0), 1e-9)
        tides = [k[0] ** 2 / square, k[1] ** 2 / square, k[0] * k[1] / square]
        operators = np.array([np.ones(square.shape), *(1j * k), *(-1j * k / square), *tides])
        centres = np.exp(-1j * np.pi * (kx + ky))[NX, NY]
        amplitude = np.sqrt(self.first_order_power(np.sqrt(square))) * CELLS / SIDE
        return amplitude, operators, window, centres, profile(LOWEST * np.hypot(NX, NY))

    def _field(self, rng):
        """Return delta in cells, made up for their window, and its modes [nx, ny]."""
        amplitude, operators, window, centres, _ = self._grid
        first = fft.rfft2(rng.standard_normal((CELLS, CELLS))) * amplitude
        delta, dx, dy, vx, vy, xx, yy, xy = fft.irfft2(first * operators)
        modes = first + fft.rfft2(5 / 7 * delta**2 + dx * vx + dy * vy + 2 / 7 * (xx**2 + yy**2 + 2 * xy**2))
        modes[0, 0] = 0
        return fft.irfft2(modes / window).ravel(), modes[NX, NY] * centres / CELLS**2

    def catalogue(self, rng):
        """Return the galaxies' places [galaxy, 2] and ranges of stellar mass, and the matter's modes [nx, ny]."""
        (delta, modes), (share, rest), profiles = self._field(rng), self.mass_shares, self._grid[-1]
        matter, places, ranges = rest * modes * profiles[0], [], []
        for kind, (centrals, satellites) in enumerate(np.moveaxis(self.occupation, 2, 0)):
            below = np.cumsum(np.maximum(1 + self.bias[kind] * delta, 0))
            cell = np.searchsorted(below, np.sort(rng.random(rng.poisson(self.haloes[kind]))) * below[-1])
            centres = (np.column_stack(np.divmod(cell, CELLS)) + rng.random((len(cell), 2))) * SIDE / CELLS
            matter = matter + share[kind] * profiles[kind] * plane_waves(centres)
            central = np.searchsorted(np.cumsum(centrals), rng.random(len(cell)))
            satellite = np.repeat(np.arange(len(satellites)), rng.poisson(satellites * len(cell)))
            radius = RADIUS[kind] * np.interp(rng.random(len(satellite)) * ENCLOSED[-1], ENCLOSED, RADII)
            direction = rng.standard_normal((len(satellite), 3))
            offset = direction[:, :2] * (radius / np.linalg.norm(direction, axis=1))[:, None]
            places += [centres[central < len(centrals)], centres[rng.integers(len(cell), size=len(satellite))] + offset]
            ranges += [central[central < len(centrals)], satellite]
        return np.vstack(places) % SIDE, np.concatenate(ranges), matter

    def measured(self, rng, count):
        """Return the data vectors [box, row]: the spectra, w, and the stellar mass function."""
        vectors = []
        for _ in range(count):
            places, ranges, matter = self.catalogue(rng)
            lens, dex = LENS_OF[ranges], np.bincount(COUNT_OF, np.diff(STELLAR_MASSES))
            smf = np.bincount(COUNT_OF[ranges]) / (SIDE**2 * DEPTH * dex)
            vectors.append([*band_powers(places, lens, matter), *correlation_functions(places, lens), *smf])
        return np.array(vectors)

    def split(self, rng, count, parts):
        """Return the spectra [box, contrast, row] of differences between random, disjoint `parts` of the galaxies.

        The parts have the haloes in common. So these differences have just the terms that come from shot noise.
        """
        contrasts, vectors = np.linalg.svd(np.ones((1, parts)))[2][1:], []
        for _ in range(count):
            places, ranges, matter = self.catalogue(rng)
            part = rng.integers(parts, size=len(ranges))
            own = [band_powers(places[part == n], LENS_OF[ranges[part == n]], matter) for n in range(parts)]
            vectors.append(contrasts @ own)
        return np.array(vectors)

    # The prediction

    def predicted(self, folder, sections, share=1.0, model="complete"):
        """Return the pipeline's covariance of some of `SECTIONS`, for lenses that are this `share` of the galaxies."""
        area, z = (SIDE / DISTANCE) ** 2, np.linspace(*Z_EDGES, 7)
        lenses = share * np.bincount(LENS_OF, self.occupation.sum(axis=0) @ self.haloes) / area * ARCMIN**2
        even = z, np.gradient(comoving_distance(z, COSMOLOGY["omega_m"]), z, edge_order=2)
        np.savetxt(folder / "kernel.txt", np.transpose([Z_EDGES, [1 / DEPTH] * 2]))
        nz = nz_files(folder, even, top_hat(1.1, 1.2)).split()
        survey = {
            "area": area / DEG2, "lens_nz": nz[0], "lens_n_eff": f"{lenses[0]} {lenses[1]}", "source_nz": nz[1],
            "lens_stellar_mass_edges": "10.2 10.5 11.4", "source_n_eff": 1000, "source_sigma_e": 1e-4,
        }  # fmt: skip
        kernel = {"source_kernel_table": folder / "kernel.txt", "source_kernel_bins": 1}
        options = ini(
            {name: SECTIONS[name] for name in sections},
            survey,
            halo_model={"galaxies": "csmf", "one_halo_damping": 0},
            projection=kernel | {"extrapolation_source_kernel": "zero"},
            terms={"include": "gaussian ng", "model": model},
            filters={"keep_indefinite": "T"},
        )
        pipeline = build(options, {"hod_parameters": HOD})
        block = pipeline.build_starting_block(pipeline.start_vector())
        with mock.patch.object(HaloModel, "_haloes", lambda _, z, for_galaxies: self._on_grid(z)):
            for module in pipeline.modules:
                assert not module.execute(block)
                if module.name == "cosmology":
                    self._replace_spectra(block)
        return Covariance.read(block)

    def _on_grid(self, z):
        ones, number = np.ones((len(z), len(MASS))), np.array(self.haloes) / (SIDE**2 * DEPTH)
        return Haloes(z, MASS, ones * number, ones * self.bias, ones * CONCENTRATION, ones[:, :1], DENSITY)

    @cached_property
    def _spectra(self):
        k, (share, rest) = np.geomspace(1e-4, 300, 400), self.mass_shares
        u, linear = profile(k), self.power(k)
        two_halo = (rest * u[0] + (self.haloes * share * self.bias) @ u) ** 2 * linear
        return k, DEPTH * linear, DEPTH * (two_halo + SIDE**2 * (self.haloes * share**2) @ u**2)

    def _replace_spectra(self, block):
        k, *spectra = self._spectra
        for section, power in zip(("matter_power_lin", "matter_power_nl"), spectra, strict=True):
            z = block[section, "z"]
            block.replace_grid(section, "z", z, "k_h", k, "p_k", np.tile(power, (len(z), 1)))


def band_powers(places, lens, matter):
    """C(l) in sr: the matter's, that of each lens sample with the matter, and those of the lenses."""
    numbers = np.bincount(lens)
    fields = [plane_waves(places[lens == sample]) / number for sample, number in enumerate(numbers)]
    products = [np.abs(matter) ** 2, *((field * matter.conj()).real for field in fields)]
    for a, b in combinations_with_replacement(range(len(fields)), 2):
        products.append((fields[a] * fields[b].conj()).real - (a == b) / numbers[a])
    return (
        np.ravel(np.tensordot(products, IN_BAND, ((1, 2), (1, 2))) / IN_BAND.sum(axis=(1, 2))) * (SIDE / DISTANCE) ** 2
    )


def correlation_functions(places, lens):
    """w from the counts of pairs. Without edges, this is Landy and Szalay's estimator."""
    first, second = KDTree(places, boxsize=SIDE).query_pairs(SEPARATIONS[-1], output_type="ndarray").T
    offset = (places[first] - places[second] + SIDE / 2) % SIDE - SIDE / 2
    ring, rings = np.searchsorted(SEPARATIONS, np.hypot(*offset.T)), len(SEPARATIONS)
    found = np.bincount((lens[first] + lens[second]) * rings + ring, minlength=3 * rings).reshape(3, rings)[:, 1:]
    a, b = np.bincount(lens)
    return np.ravel(
        found / np.outer([a * (a - 1) / 2, a * b, b * (b - 1) / 2], np.pi * np.diff(SEPARATIONS**2)) * SIDE**2 - 1
    )


def _band_edges():
    """The edges in l of rings that hold as many modes as the box has in each band."""
    inner = np.sum((np.hypot(NX, NY) < BANDS[0]) & HALF_PLANE)
    modes = 1 + 2 * np.cumsum([inner, *IN_BAND.sum(axis=(1, 2))])
    return np.sqrt(modes / np.pi) * LOWEST * DISTANCE


SECTIONS = {
    "cl": {"types": "cl_e cl_ggl cl_clustering", "ell_edges": " ".join(map(str, _band_edges()))},
    "w": {"types": "w", "theta_edges": " ".join(map(str, SEPARATIONS / DISTANCE / ARCMIN))},
    "smf": {"types": "smf", "mass_edges": "10.2 10.75 11.4"},
}
WHOLE = Boxes(haloes=(500, 200, 80), rms=0.2, weakness=0.01)
"""Here every term of the pipeline's model is exact, as the clustering is Gaussian."""
SECOND_ORDER = Boxes(haloes=(4000, 400, 10), rms=0.24, weakness=1.0)
"""Here the haloes' clustering has the tree-level bispectrum, and outweighs what happens inside them."""


def products(vectors):
    """Each box's estimate [box, row, row] of the covariance, from `vectors[box, contrast, row]` of zero mean."""
    return vectors.swapaxes(1, 2) @ vectors / vectors.shape[1]


def pulls(estimates, wanted):
    """How many standard errors each distinct element of the mean of `estimates` is from `wanted`."""
    error = estimates.std(axis=0) / np.sqrt(len(estimates))
    return ((estimates.mean(axis=0) - wanted) / error)[np.triu_indices(len(wanted))]


def amplitude(estimates, wanted, piece):
    """The best factor on one `piece` of the matrix `wanted`, and its standard error."""
    weight = np.linalg.solve(wanted, np.linalg.solve(wanted, piece).T)
    by_box = 1 + np.tensordot(estimates - wanted, weight, 2) / np.sum(weight * piece)
    return by_box.mean(), by_box.std() / np.sqrt(len(by_box))
