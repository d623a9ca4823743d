"""Reading a mask or a weight map from a file of any format, which is told by the file's first bytes."""

import warnings
from pathlib import Path

from covsis.common.errors import InputError, warn
from covsis.formats.healpix.fits_tables import map_names, read_table
from covsis.formats.healpix.hdf5_maps import read_hdf5_map
from covsis.formats.healpix.healsparse import read_fits_sparse
from covsis.formats.healpix.kinds import MASK, WEIGHT, MapKind
from covsis.formats.healpix.sky_map import MaskMap
from covsis.formats.signatures import GZIP_SIGNATURE, BinaryFormat, explained_read_errors, format_of_file


def is_map(path: Path) -> bool:
    """Tell a map from a table of text. A file that cannot be read is no map, and the text reader then says why."""
    try:
        with explained_read_errors(path):
            return format_of_file(path) in (BinaryFormat.FITS, BinaryFormat.HDF5)
    except InputError:
        return False


def read_mask_map(path: Path) -> MaskMap:
    """Read the observed share of each pixel from a HEALPix, HealSparse or TXPipe file. Pixels with no value are 0."""
    return _read(path, MASK)


def read_weight_map(path: Path) -> MaskMap:
    """Read a map of any values that are not negative, from the same formats as `read_mask_map`."""
    return _read(path, WEIGHT)


def _read(path: Path, kind: MapKind) -> MaskMap:
    with explained_read_errors(path):
        content = format_of_file(path)
    subject = f"The {kind.name} {path}"
    try:
        found = _read_content(path, content, kind)
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    except MemoryError:
        raise InputError(f"{subject} does not fit in memory. Degrade it with healpy.ud_grade.") from None
    except Exception as error:  # astropy and h5py fail on a damaged file in any way.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{subject} is damaged or truncated ({cause}). Copy the file again.") from error
    if not found.peak > kind.faintest:
        raise InputError(f"{subject}: it is zero or UNSEEN everywhere. {kind.remedy_if_empty}")
    return found


def _read_content(path: Path, content: BinaryFormat | None, kind: MapKind) -> MaskMap:
    if content is BinaryFormat.FITS:
        return _read_fits(path, kind)
    if content is not BinaryFormat.HDF5:
        raise InputError("it is neither FITS nor HDF5. Give a HEALPix, HealSparse or TXPipe map in one of those.")
    with open(path, "rb") as file:
        if file.read(2) == GZIP_SIGNATURE:
            raise InputError("it is a gzipped HDF5 file. Unpack it with gunzip.")
    return read_hdf5_map(path, kind)


def _read_fits(path: Path, kind: MapKind) -> MaskMap:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings(), open(path, "rb") as file:
        warnings.simplefilter("ignore", AstropyWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("error", "(?s).*truncated")
        with fits.open(file) as hdus:
            if str(hdus[0].header.get("PIXTYPE", "")).upper() == "HEALSPARSE":
                return read_fits_sparse(hdus, kind)
            table = next((hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)), None)
            if table is None:
                raise InputError("it holds no HEALPix table. Save the map with healpy.write_map.")
            found = read_table(table, kind)
            if len(names := map_names(table)) > 1:
                warn(
                    f"{path} holds {len(names)} maps, and only the first, {names[0]}, is read. To use another, or one "
                    "for each bin, save each in a file of its own."
                )
            return found
