"""Maps in HDF5: the mask files of TXPipe, and the files that HealSparse itself writes.

TXPipe keeps each map in a group maps/NAME. That holds a HealSparse map in its group `healsparse`, or in older files
the lists `pixel` and `value`. Its maps are always in equatorial coordinates.
"""

from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.formats.healpix.healsparse import held_nside, read_hdf5_sparse
from covsis.formats.healpix.kinds import MASK, UNSEEN, MapKind, is_seen
from covsis.formats.healpix.sky_map import MaskMap

TXPIPE_MASK = "maps/mask"


def read_hdf5_map(path: Path, kind: MapKind) -> MaskMap:
    """Read the only map in a file. A mask may also be the one that TXPipe calls `mask`, among others."""
    try:
        import h5py
    except ImportError:
        raise InputError("h5py is needed to read HDF5. Run: pip install h5py") from None

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Group) and ("cov_index_map" in node or ("pixel" in node and "value" in node)):
            names.append(name.removesuffix("/healsparse"))

    names: list[str] = []
    with h5py.File(path, "r") as file:
        file.visititems(collect)
        group = file[_chosen(names, kind)]
        if "cov_index_map" in group:
            return read_hdf5_sparse(group, kind)
        scheme = group.attrs.get("pixelization", "not stated")
        if (scheme := scheme.decode() if isinstance(scheme, bytes) else scheme) != "healpix":
            raise InputError(f"its pixelization is {scheme}. Make the map with pixelization = healpix.")
        values = read_hdf5_sparse(group["healsparse"], kind).values if "healsparse" in group else _listed(group, kind)
        return MaskMap(values, "equatorial")


def _chosen(names: list[str], kind: MapKind) -> str:
    if kind is MASK and TXPIPE_MASK in names:
        return TXPIPE_MASK
    if not names:
        raise InputError("it is an HDF5 file, but holds no map of TXPipe or HealSparse.")
    if len(names) > 1:
        raise InputError(f"it holds several maps ({', '.join(names)}). Save the one to use in a file of its own.")
    return names[0]


def _listed(group: Any, kind: MapKind) -> Floats:
    """Return the whole sky in NESTED order, from the lists of pixels and of their values."""
    import healpy

    if "nside" not in group.attrs or "nest" not in group.attrs:
        raise InputError(f"the group {group.name} must have the attributes nside and nest, as TXPipe writes them.")
    fine, pixels, listed = int(group.attrs["nside"]), group["pixel"][:], group["value"][:].astype(float)
    nside = held_nside(fine)
    if listed.ndim != 1 or pixels.shape != listed.shape:
        raise InputError(f"it has {pixels.size} pixels but values of shape {listed.shape}. Give one value for each.")
    if pixels.dtype.kind not in "iu" or np.any(pixels < 0) or np.any(pixels >= 12 * fine**2):
        raise InputError(f"its pixels must be whole numbers from 0 to {12 * fine**2 - 1} for its nside.")
    if np.any(np.diff(np.sort(pixels)) == 0):
        raise InputError("it lists a pixel twice.")
    seen = is_seen(listed, UNSEEN)
    pixels, listed = pixels[seen].astype(np.int64), listed[seen]
    kind.check(pixels, listed)
    merged = (fine // nside) ** 2
    nested = pixels if group.attrs["nest"] else healpy.ring2nest(fine, pixels)
    values = np.zeros(12 * nside**2, np.float32)
    np.add.at(values, nested // merged, (listed / merged).astype(np.float32))
    return values
