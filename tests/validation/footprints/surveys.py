"""The test surveys: their maps, spectra and noise. Nothing here uses covsis.

Footprints lie on the equator, where few rings of pixels cover them. Maps are in RING order, and angles in degrees.
"""

from dataclasses import dataclass

import healpy as hp
import numpy as np

NSIDE = 128
SIGMA_E = 0.27


@dataclass(frozen=True)
class Tracer:
    """A bin of sources (spin 2) or of lenses (spin 0), with `n_eff` per square arcminute of its mask."""

    spin: int
    n_eff: float
    mask: np.ndarray
    weight: np.ndarray | None = None
    noise: np.ndarray | None = None

    @property
    def noise_level(self):
        """In sr, for one component."""
        return (SIGMA_E**2 if self.spin else 1) * (np.pi / 10800) ** 2 / self.n_eff


@dataclass(frozen=True)
class Survey:
    """The sources come first. `angles` is the range of all statistics in arcmin, and `families` names them."""

    tracers: tuple[Tracer, ...]
    angles: tuple[float, float]
    families: tuple[str, ...] = ("xi",)


def spectra(tracers, ell):
    """C[tracer, tracer, l] in sr. They are like those of KiDS up to l = 150, and then fall, so that coarse maps do."""
    shapes = [(1e-8 * 2.2**number, 14 + 8 * number) if t.spin else (2e-5, 25) for number, t in enumerate(tracers)]
    root = np.sqrt([height / (1 + (ell / knee) ** 2) ** 0.6 / (1 + (ell / 200) ** 6) for height, knee in shapes])
    spins = np.array([tracer.spin for tracer in tracers])
    correlation = np.where(spins[:, None] == spins, 0.85, 0.5) + 0.15 * np.eye(len(spins))
    return correlation[..., None] * root[:, None] * root


def positions(nside=NSIDE):
    return hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)


def box(ra, dec, length, height, nside=NSIDE):
    """The pixels of a box about this centre."""
    lon, lat = positions(nside)
    return (np.abs(lon - ra) < length / 2) & (np.abs(lat - dec) < height / 2)


def with_holes(mask, shares, seed):
    """Cut discs at random. `shares` gives the area of the discs of each radius, over that of the mask."""
    rng, nside, inside, mask = np.random.default_rng(seed), hp.get_nside(mask), np.flatnonzero(mask), mask.copy()
    for radius, share in shares.items():
        count = round(share * len(inside) * hp.nside2pixarea(nside, degrees=True) / (np.pi * radius**2))
        for centre in np.transpose(hp.pix2vec(nside, rng.choice(inside, count))):
            mask[hp.query_disc(nside, centre, np.radians(radius))] = False
    return mask


def on_one_mask(mask, angles, families=("xi",)):
    return Survey((Tracer(2, 2.0, mask), Tracer(0, 0.02, mask)), angles, families)


def cap():
    lon, lat = np.radians(positions())
    return on_one_mask(np.cos(lat) * np.cos(lon - 2) > np.cos(np.radians(18)), (100, 1200), ("xi", "psi"))


def strips():
    mask = box(100, 5, 90, 4) | box(120, -5, 70, 3)
    return on_one_mask(mask, (100, 600), ("xi", "cosebis", "bandpowers"))


def patches():
    sizes = ((8, 8), (12, 6), (6, 6), (9, 10), (14, 5), (7, 9))
    return on_one_mask(np.any([box(30 + 45 * n, 0, *size) for n, size in enumerate(sizes)], axis=0), (100, 400))


def holes():
    mask = with_holes(box(100, 0, 70, 26, 2 * NSIDE), {0.2: 0.12, 0.7: 0.1, 2.0: 0.1}, seed=1)
    return on_one_mask(mask, (100, 800), ("xi", "cosebis", "bandpowers"))


def two_masks():
    sources, lenses = with_holes(box(100, 0, 70, 24), {1.0: 0.1}, seed=2), box(125, 4, 60, 20)
    return Survey((Tracer(2, 2.0, sources), Tracer(0, 0.02, lenses)), (100, 800))


def depth():
    """Pointings of 3.4 square degrees scatter in depth, and one end is deeper. The far bin feels both more."""
    mask, (lon, lat) = with_holes(box(100, 0, 70, 24), {1.0: 0.08}, seed=3), positions()
    pointings = np.random.default_rng(4).standard_normal(12 * 32**2)[hp.ang2pix(32, lon, lat, lonlat=True)]
    log_depth = 0.3 * pointings + 0.3 * np.tanh((lon - 110) / 5)
    near, far = (mask * np.exp(power * log_depth) for power in (0.6, 1.3))
    tracers = Tracer(2, 2.0, mask, near, near**1.4), Tracer(2, 1.5, mask, far, far**1.4), Tracer(0, 0.02, mask, near)
    return Survey(tracers, (100, 800))


SURVEYS = {make.__name__: make for make in (cap, strips, patches, holes, two_masks, depth)}
