"""`covsis count` from start to finish: read, check, count and write."""

import importlib.metadata
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from covsis.catalogues import products
from covsis.catalogues.catalogue import Catalogue, CatalogueLayout, read_catalogue
from covsis.catalogues.columns import optional_library
from covsis.catalogues.maps import ENOUGH_GALAXIES, PixelSums, make_maps
from covsis.catalogues.pairs import count_pairs
from covsis.catalogues.products import CatalogueSample
from covsis.catalogues.triplets import count_triplets
from covsis.catalogues.workers import Workers
from covsis.common.arrays import ARCMIN, DEG2, Floats
from covsis.common.errors import InputError, warn
from covsis.common.files import check_targets
from covsis.common.physics.probes import LEG_NAMES
from covsis.formats.healpix import MaskMap, read_mask_map
from covsis.formats.healpix.rotation import rotation_matrix
from covsis.formats.healpix.sky_map import FRAMES
from covsis.formats.triplet_counts import MAX_ENTRIES


@dataclass(frozen=True)
class Footprint:
    """A footprint is a [survey] option and its value, which is an area in deg^2 or the path of a mask."""

    option: str
    value: float | Path


@dataclass(frozen=True)
class Settings:
    """Angles are in arcmin. `max_order` is the triplets' highest multipole, or None to count no triplets.

    `map_nside` is None to choose the maps' N_side from the galaxies, and `frame` is None if the user named none.
    """

    theta_min: float
    theta_max: float
    n_theta: int
    pair_slop: float
    triplet_slop: float
    max_order: int | None
    pairs: bool
    maps: bool
    map_nside: int | None
    frame: str | None


def count(inputs: list[tuple[CatalogueLayout, Footprint]], settings: Settings, folder: Path, workers: Workers) -> None:
    """Every rank reads the catalogues and counts its patches. The first reports and writes."""
    if settings.pairs:
        optional_library("treecorr")
    samples = {layout.family: _read_sample(layout, where, settings, workers.is_first) for layout, where in inputs}
    probes = products.probes_of(samples) if settings.pairs else []
    files = [path for layout, footprint in inputs for path in (layout.path, footprint.value) if isinstance(path, Path)]
    names = products.file_names(samples, probes, settings.max_order is not None)
    check_targets("--output", [folder / name for name in names], files)
    if settings.max_order is not None:
        _check_size(samples["source"].catalogue.n_bin, settings.n_theta, settings.max_order)

    edges = np.geomspace(settings.theta_min, settings.theta_max, settings.n_theta + 1) * ARCMIN
    pairs = {}
    for probe in probes:
        first, second = (samples[family].catalogue for family in LEG_NAMES[probe])
        pairs[probe] = count_pairs(first, second, edges, settings.pair_slop, workers, f"{probe} pairs")
        _refuse_no_pairs(probe, pairs[probe])
        if workers.is_first:
            _report_pairs(probe, samples, pairs[probe], edges)
    triplets = None
    if settings.max_order is not None:
        sources = samples["source"].catalogue
        triplets = count_triplets(sources, edges, settings.max_order, settings.triplet_slop, workers)
    if workers.is_first:
        provenance = asdict(settings) | {layout.family: asdict(layout) | asdict(where) for layout, where in inputs}
        packages = ("covsis", "treecorr") if settings.pairs else ("covsis",)
        provenance["versions"] = {name: importlib.metadata.version(name) for name in packages}
        products.write_products(folder, samples, edges, pairs, triplets, provenance, files)
        print(f"Wrote {len(names)} files. Add this line to a pipeline:\n%include {folder / products.INI}")


def _read_sample(layout: CatalogueLayout, footprint: Footprint, settings: Settings, report: bool) -> CatalogueSample:
    catalogue, unused = read_catalogue(layout)
    if isinstance(footprint.value, Path):
        mask = read_mask_map(footprint.value)
        area, frame = mask.area, settings.frame or ("equatorial" if mask.frame in FRAMES else "")
        outside = _share_outside(catalogue, frame, mask)
        message = (
            f"{outside:.0%} of the galaxies of {layout.path} lie outside {footprint.value}. Check that the mask is "
            "theirs, and that its COORDSYS and --frame name the coordinates of each."
        )
        if outside > 0.5 and settings.maps:
            raise InputError(message)
        if outside > 0.05 and report:
            warn(message)
    else:
        area, frame = footprint.value * DEG2, ""
    maps = tuple(make_maps(catalogue, settings.map_nside)) if settings.maps else ()
    sample = CatalogueSample(catalogue, area, (footprint.option, str(footprint.value)), maps, frame)
    if report:
        _report_sample(layout, sample, unused)
    if report and maps:
        _report_maps(layout.family, maps, is_chosen=settings.map_nside is None)
    return sample


def _share_outside(catalogue: Catalogue, frame: str, mask: MaskMap) -> float:
    """Return the share of the galaxies, whose positions are in `frame`, that lie where the mask is zero."""
    directions = catalogue.position.T
    if mask.frame in FRAMES and mask.frame != frame:
        directions = rotation_matrix(frame, mask.frame) @ directions
    return float(np.mean(mask.at(directions) == 0))


def _report_sample(layout: CatalogueLayout, sample: CatalogueSample, unused: int) -> None:
    left_out = f"; {unused} rows have no weight or are in no bin" if unused else ""
    size, area = sample.catalogue.weight.size, sample.area / DEG2
    print(f"{layout.path}: {size} {layout.family} galaxies on {area:.5g} deg^2{left_out}")
    table = products.bin_table(sample)
    print("".join(f"{name:>11}" for name in table))
    for row in zip(*table.values(), strict=True):
        print("".join(f"{x:11.5g}" if isinstance(x, float) else f"{x:11}" for x in row), flush=True)


def _report_maps(family: str, maps: tuple[PixelSums, ...], is_chosen: bool) -> None:
    nside, fewest = maps[0].nside, min(sums.occupancy for sums in maps)
    side = np.sqrt(np.pi / 3) / nside / ARCMIN
    message = (
        f"The {family} maps have N_side {nside} ({side:.3g} arcmin). A pixel holds {fewest:.0f} galaxies of the "
        f"sparsest bin, so Poisson noise adds {100 / max(fewest, 1e-3):.2g} % to the density of pairs within it."
    )
    if fewest >= ENOUGH_GALAXIES:
        print(message + (" --map-nside sets another N_side." if is_chosen else ""), flush=True)
    else:
        warn(f"{message} {'Leave out --maps for so few galaxies' if is_chosen else 'Lower --map-nside'}.")


def _check_size(bins: int, rings: int, max_order: int) -> None:
    if (entries := bins**3 * rings**2 * (max_order + 1)) > MAX_ENTRIES:
        raise InputError(
            f"--triplets: {bins} bins, {rings} rings and {max_order + 1} multipoles make {entries:.2g} counts, and the "
            f"limit is {MAX_ENTRIES:.0e}. Lower --n-theta or --max-order."
        )


def _refuse_no_pairs(probe: str, counts: Floats) -> None:
    if (empty := np.argwhere(~counts.any(axis=2))).size:
        a, b = empty[0]
        apart = " If the lenses and sources do not overlap, count them in two runs." if probe == "ggl" else ""
        raise InputError(
            f"there are no {probe} pairs of bins {a + 1} and {b + 1} between --theta-min and --theta-max, which are in "
            f"arcmin. Check those, and the columns and unit of the positions.{apart}"
        )


def _report_pairs(probe: str, samples: dict[str, CatalogueSample], counts: Floats, edges: Floats) -> None:
    """Print the measured count over the ideal one, which shows a wrong area or unit at once.

    A boundless uniform field has N = n_1 n_2 A pi (theta_max^2 - theta_min^2) ordered pairs in a ring, where n is the
    density in 1/sr, A is the smaller of the two areas in sr, and the edges are in radians.
    """
    first, second = (samples[family] for family in LEG_NAMES[probe])
    density = np.outer(first.n_eff, second.n_eff).sum() / ARCMIN**4 * min(first.area, second.area)
    ideal, measured = density * np.pi * np.diff(edges**2), counts.sum(axis=(0, 1))
    inner = max(1, ideal.size // 3)
    small, wide = measured[:inner].sum() / ideal[:inner].sum(), measured[-1] / ideal[-1]
    message = f"{probe} pairs over the ideal count: {small:.3g} below {edges[inner] / ARCMIN:.3g} arcmin"
    print(f"{message}, {wide:.3g} at {edges[-1] / ARCMIN:.4g} arcmin", flush=True)
    if probe == "shear" and (small > 2 or (small < 0.5 and edges[inner] < 20 * ARCMIN)):
        warn(f"{message}. It should be near 1: check the area, and --angle-unit.")
    if (empty := np.flatnonzero(~counts.all(axis=(0, 1)))).size:
        ring = empty[0]
        warn(
            f"some bins have no {probe} pairs between {edges[ring] / ARCMIN:.4g} and {edges[ring + 1] / ARCMIN:.4g} "
            "arcmin, which [survey] may refuse. Narrow the range of theta, or lower --n-theta."
        )
