"""The time and memory of `covsis count` for five bins on 1000 deg^2.

By default it counts the triplets of a million galaxies. With --maps it maps 20 million, and counts no pairs.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

import healpy
import numpy as np

from tests.catalogues.fixtures import patchy_columns, write_fits

BINS, MASK_NSIDE = 5, 1024


def write_inputs(folder, galaxies):
    columns = {name: values[:galaxies] for name, values in patchy_columns(2 * galaxies, 35, 0, BINS, dec=0).items()}
    assert columns["ra"].size == galaxies
    write_fits(folder / "sources.fits", columns)
    mask = np.zeros(12 * MASK_NSIDE**2, np.float32)
    mask[healpy.ang2pix(MASK_NSIDE, columns["ra"], columns["dec"], nest=True, lonlat=True)] = 1
    healpy.write_map(folder / "mask.fits", mask, nest=True, coord="C", dtype=np.float32)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", action="store_true")
    maps = parser.parse_args().maps
    galaxies = 20 * 10**6 if maps else 10**6
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child inherits its parent's peak memory, so this process must stay small.
        writer = multiprocessing.Process(target=write_inputs, args=(folder, galaxies))
        writer.start()
        writer.join()
        command = [sys.executable, "-m", "covsis", "count", "--sources", folder / "sources.fits"]
        command += ["--source-weight", "weight", "--source-bin", "bin", "--output", folder / "out"]
        command += (
            ["--mask", folder / "mask.fits", "--maps", "--no-pairs"] if maps else ["--area", "1000", "--triplets"]
        )
        start = time.perf_counter()
        _, status, used = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
        if status:
            sys.exit("covsis count failed.")
        seconds, size = time.perf_counter() - start, sum(path.stat().st_size for path in (folder / "out").iterdir())
    print(f"{galaxies} galaxies: CPU {used.ru_utime + used.ru_stime:.0f} s, wall {seconds:.0f} s")
    print(f"peak memory {used.ru_maxrss / 1e6:.2f} GB, files {size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
