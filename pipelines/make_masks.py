"""Make the masks of the examples.

`strips` has two strips of sources with holes at bright stars, and a field of lenses that overlaps one of them. `wide`
has two large fields with holes, at N_side 2048, of which the lenses cover less than the sources.
As a CosmoSIS module it writes whichever of the two is missing, before [survey] reads them. By hand:

    python pipelines/make_masks.py source_mask.fits lens_mask.fits
"""

import argparse
from pathlib import Path

import healpy
import numpy as np
from cosmosis.datablock import DataBlock, option_section

from covsis.common.arrays import Ints
from covsis.common.files import staged_file

FINE_NSIDE = 2048
"""Shapes are drawn on fine pixels. The share of them that is left in each pixel of the map is the mask's value."""
DESIGNS = {
    "strips": (512, ([(150, 205, -4, 4), (-30, 45, -35, -26)], 2000), ([(160, 215, -2, 10)], 0)),
    "wide": (
        2048,
        ([(-60, 100, -60, 2), (140, 240, -35, 10)], 20000),
        ([(-50, 90, -55, 2), (150, 240, -30, 10)], 20000),
    ),
}
"""The N_side of the maps; and for the sources and for the lenses, the boxes and the number of holes."""


def box(ra_min: float, ra_max: float, dec_min: float, dec_max: float) -> Ints:
    """The fine NESTED pixels of a box, in degrees."""
    strip = healpy.query_strip(FINE_NSIDE, np.radians(90 - dec_max), np.radians(90 - dec_min))
    ra, _ = healpy.pix2ang(FINE_NSIDE, strip, lonlat=True)
    return healpy.ring2nest(FINE_NSIDE, strip[(ra - ra_min) % 360 < ra_max - ra_min])


def with_holes(pixels: Ints, count: int) -> Ints:
    """Take out this many discs, of 2 to 10 arcmin in radius."""
    rng = np.random.default_rng(1)
    stars = np.transpose(healpy.pix2vec(FINE_NSIDE, rng.choice(pixels, count), nest=True))
    radii = np.radians(rng.uniform(2, 10, len(stars)) / 60)
    holes = [healpy.query_disc(FINE_NSIDE, star, radius, nest=True) for star, radius in zip(stars, radii, strict=True)]
    return pixels[~np.isin(pixels, np.concatenate(holes))]


def write_mask(path: Path, fine_pixels: Ints, nside: int) -> None:
    children = (FINE_NSIDE // nside) ** 2
    count = np.bincount(fine_pixels // children, minlength=12 * nside**2).astype(np.uint8)
    with staged_file(path) as staged:
        if children == 1:
            healpy.write_map(staged, count, nest=True, coord="C", dtype=np.uint8, overwrite=True)
        else:
            mask = np.where(count > 0, count / children, healpy.UNSEEN)
            healpy.write_map(staged, mask, nest=True, coord="C", partial=True, dtype=np.float32, overwrite=True)


def write_missing(source_mask: Path, lens_mask: Path, design: str) -> None:
    if design not in DESIGNS:
        raise SystemExit(f"[make_masks] design = {design}: choose from {', '.join(DESIGNS)}.")
    nside, *masks = DESIGNS[design]
    for path, (boxes, holes) in zip((source_mask, lens_mask), masks, strict=True):
        if path.exists():
            print(f"Keeping {path}")
        else:
            pixels = np.concatenate([box(*limits) for limits in boxes])
            write_mask(path, with_holes(pixels, holes) if holes else pixels, nside)
            print(f"Wrote {path}")


def setup(options: DataBlock) -> None:
    source_mask, lens_mask = (Path(options[option_section, name]) for name in ("source_mask", "lens_mask"))
    write_missing(source_mask, lens_mask, options.get_string(option_section, "design", "strips"))


def execute(block: DataBlock) -> int:
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the two example masks. A file that exists is kept.")
    parser.add_argument("source_mask", type=Path)
    parser.add_argument("lens_mask", type=Path)
    parser.add_argument("--design", choices=DESIGNS, default="strips")
    write_missing(**vars(parser.parse_args()))
