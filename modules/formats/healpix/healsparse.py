"""HealSparse maps, whose layout is the same in FITS and in HDF5.

A coarse coverage map divides the sky. The file stores one block of fine NESTED pixels for each coarse pixel that is
covered, after a first block that stands for all the others. Fine pixel p of coarse pixel c is entry p + offsets[c].
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.formats.healpix.kinds import MapKind, is_seen
from covsis.formats.healpix.sky_map import CHUNK, MAX_NSIDE, MaskMap, frame_named

WIDE_MASK = (
    "it is a HealSparse wide mask, whose bits do not say what is observed. Save the observed pixels as a boolean map."
)
RECORD_ARRAY = "it is a HealSparse record array, which holds several maps. Save one of them, from get_single(name)."


@dataclass(frozen=True)
class SparseBlocks:
    """`read(first, last)` returns the stored blocks first <= b < last, and `size` counts all of the stored numbers.

    `sentinel` marks the pixels that have no value. If `packed`, each byte holds eight pixels, the lowest bit first.
    """

    nside: int
    offsets: Ints
    read: Callable[[int, int], Any]
    size: int
    sentinel: Any
    packed: bool


def read_fits_sparse(hdus: Any, kind: MapKind) -> MaskMap:
    """Read an open astropy file. Its compressed tiles are unpacked a few at a time."""
    if len(hdus) < 2:
        raise EOFError("it has no SPARSE extension")
    sparse, offsets = hdus[1], np.array(hdus[0].data)
    header = sparse.header
    if header.get("WIDEMASK"):
        raise InputError(WIDE_MASK)
    if not sparse.is_image:
        raise InputError(RECORD_ARRAY)
    nside, packed = header["NSIDE"], bool(header.get("BITPACK"))
    width = 12 * nside**2 // offsets.size // (8 if packed else 1)
    step = 1 if len(sparse.shape) == 2 else width  # A very long map is stored with one block in each row.

    def read(first: int, last: int) -> Any:
        return sparse.section[first * step : last * step]

    blocks = SparseBlocks(nside, offsets, read, int(np.prod(sparse.shape)), header["SENTINEL"], packed)
    return MaskMap(dense_values(blocks, kind), frame_named(header.get("COORDSYS", "")))


def read_hdf5_sparse(group: Any, kind: MapKind) -> MaskMap:
    """Read an open h5py group."""
    facts = group.attrs
    if facts.get("is_wide_mask"):
        raise InputError(WIDE_MASK)
    if facts.get("is_rec_array"):
        raise InputError(RECORD_ARRAY)
    sparse = group["sparse_map"]
    blocks = SparseBlocks(
        int(facts["nside_sparse"]),
        group["cov_index_map"][:],
        lambda first, last: sparse[first:last],
        sparse.size,
        facts["sentinel"],
        bool(facts.get("is_bit_packed")),
    )
    return MaskMap(dense_values(blocks, kind), frame_named(facts.get("COORDSYS", "")))


def dense_values(blocks: SparseBlocks, kind: MapKind) -> Floats:
    """Return the whole sky in NESTED order. A map finer than MAX_NSIDE becomes its mean in the pixels of that size."""
    if isinstance(blocks.sentinel, bool | np.bool_) and blocks.sentinel:
        raise InputError("its sentinel is True, so True cannot mean observed. Save it with the sentinel False.")
    nside = held_nside(blocks.nside)
    if blocks.offsets.size > 12 * nside**2:
        raise InputError(f"its coverage map is finer than N_side {nside}. Save it with a smaller nside_coverage.")
    width, merged = 12 * blocks.nside**2 // blocks.offsets.size, (blocks.nside // nside) ** 2
    owners = _owners(blocks, width)
    values = np.zeros((blocks.offsets.size, width // merged), np.float32)
    step = max(CHUNK // width, 1)
    for start in range(0, owners.size, step):
        coarse = owners[start : start + step]
        stored = np.asarray(blocks.read(1 + start, 1 + start + coarse.size)).ravel()
        if blocks.packed:
            means = _share_of_bits(stored, merged)
        else:
            places = np.flatnonzero((stored != 0) & (stored != blocks.sentinel))
            places = places[is_seen(stored[places].astype(float), float(blocks.sentinel))]
            kind.check(coarse[places // width] * width + places % width, stored[places].astype(float))
            means = np.bincount(places // merged, stored[places].astype(float), stored.size // merged) / merged
        values[coarse] = means.reshape(coarse.size, -1)
    return values.ravel()


def held_nside(nside: int) -> int:
    """Return the N_side at which a map is held, and warn if that is coarser than the file's."""
    if nside < 1 or nside & (nside - 1):
        raise InputError(f"its N_side is {nside}, and must be a power of two.")
    if nside > MAX_NSIDE:
        warn(f"A map of N_side {nside} is averaged to N_side {MAX_NSIDE}, which keeps its area but no finer detail.")
    return min(nside, MAX_NSIDE)


def _owners(blocks: SparseBlocks, width: int) -> Ints:
    """Return the coarse pixel of each block after the first. A block has `width` fine pixels."""
    number, remainder = np.divmod(blocks.offsets.astype(np.int64) + width * np.arange(blocks.offsets.size), width)
    covered = np.flatnonzero(number)
    owners = covered[np.argsort(number[covered])]
    is_whole = blocks.size * (8 if blocks.packed else 1) == (owners.size + 1) * width
    if remainder.any() or not is_whole or not np.array_equal(number[owners], 1 + np.arange(owners.size)):
        raise ValueError("its coverage map does not match its values")
    return owners


def _share_of_bits(packed: Any, merged: int) -> Floats:
    """Return the share of ones in each run of `merged` bits."""
    if merged < 8:
        return np.unpackbits(packed, bitorder="little").reshape(-1, merged).mean(axis=1, dtype=np.float32)
    return np.bitwise_count(packed).reshape(-1, merged // 8).sum(axis=1) / merged
