"""The SACC format, in FITS or HDF5, read through the `sacc` package."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.records.data_file import CMB, FOREIGN, SACC, DataFile, DataSet, FileBin, FileSample, FileWindows
from covsis.formats.data_files.one_point import log10_masses
from covsis.formats.data_files.type_names import FILE_TYPES, standard_type

SCALE_TAGS = ("theta", "ell", "n", "log10_mass", "mass", "z", "scale")
TYPE_TAG, PROVENANCE_KEY = "covsis_type", "covsis_provenance"
ROLES = {"galaxy_shear": "source", "galaxy_density": "lens"}


def load_sacc(path: Path) -> Any:
    import sacc

    name = str(path.absolute())
    hdf5 = sacc.utils.detect_sacc_file_type(name) == "hdf5"
    with contextlib.redirect_stdout(io.StringIO()):  # It prints a notice about files older than its version 1.0.
        return sacc.Sacc.load_hdf5(name) if hdf5 else sacc.Sacc.load_fits(name)


def read_covariance(path: Path) -> Floats | None:
    stored = load_sacc(path)
    return np.array(stored.covariance.dense, float) if stored.has_covariance() else None


def read_provenance(path: Path) -> str:
    return str(load_sacc(path).metadata.get(PROVENANCE_KEY, ""))


def read_rows(path: Path) -> DataFile:
    stored = load_sacc(path)
    points = stored.data
    if not points:
        raise InputError("it holds no data points. Is it cut short?")
    for point in points:
        point.tracers = tuple(point.tracers) or ("none",)
    bins = tracer_bins([*stored.tracers, *(name for point in points for name in point.tracers)])
    maps = _convergence_maps(stored)
    if maps:
        bins = tracer_bins(name for name in bins if name not in maps) | {name: (name, 1) for name in maps}
    names = list(dict.fromkeys(sample for sample, _ in bins.values()))
    samples = tuple(FileSample(name, CMB, ()) if name in maps else _sample(stored, name, bins) for name in names)
    first_of_type = {point.data_type: point for point in reversed(points)}
    types = list(dict.fromkeys(point.data_type for point in points))
    data_sets = tuple(
        DataSet(name, "", str(tags.get("theta_unit", "")).lower(), str(tags.get(TYPE_TAG, "")))
        for name in types
        for tags in [first_of_type[name].tags]
    )
    # A one-point statistic has one tracer, which stands for both.
    legs = [(bins[point.tracers[0]], bins[point.tracers[:2][-1]]) for point in points]
    sample1, sample2 = np.array([[names.index(sample) for sample, _ in pair] for pair in legs]).T
    bin1, bin2 = np.array([_bin_numbers(point.tags, pair) for point, pair in zip(points, legs, strict=True)]).T
    scale, scale_min, scale_max = np.array([_scale_and_edges(point.tags) for point in points], float).T
    if (masses := np.array([_scale_tag(point.tags) == "mass" for point in points])).any():
        stored_masses = (scale[masses], scale_min[masses], scale_max[masses])
        scale[masses], scale_min[masses], scale_max[masses] = log10_masses(*stored_masses)
    windows, window, band = _windows(points)
    data_set = np.array([types.index(point.data_type) for point in points])
    value = np.array([point.value for point in points], float)
    rows = (data_set, sample1, sample2, bin1, bin2, value, scale, scale_min, scale_max, window, band)
    return DataFile(str(path), SACC, samples, data_sets, *rows, windows)


def tracer_bins(tracers: Iterable[str]) -> dict[str, tuple[str, int]]:
    """Return each tracer's sample and bin. Numbers give only the order: `src0` and `src1` are bins 1 and 2 of `src`."""
    split = {}
    for name in tracers:
        match = re.fullmatch(r"(.*?)[_\- ]*(\d+)", name)
        split[name] = (match[1] or "tracers", int(match[2])) if match else (name, -1)
    bins, counts = {}, dict[str, int]()
    for name, (sample, _) in sorted(split.items(), key=lambda item: item[1]):
        counts[sample] = counts.get(sample, 0) + 1
        bins[name] = (sample, counts[sample])
    return bins


def _convergence_maps(stored: Any) -> list[str]:
    """List the tracers that are the convergence of the CMB, by their quantity or else by the types of their data."""
    maps = [name for name, tracer in stored.tracers.items() if getattr(tracer, "quantity", "") == "cmb_convergence"]
    for data_type, tracers in dict.fromkeys((point.data_type, point.tracers) for point in stored.data):
        if data_type.startswith("cmb") and standard_type(data_type):
            without_nz = [name for name in tracers if getattr(stored.tracers.get(name), "nz", None) is None]
            if not set(tracers) & set(maps):
                maps += tracers if data_type.startswith("cmb_") else (without_nz or tracers)[:1]
    return list(dict.fromkeys(maps))


def _sample(stored: Any, name: str, bins: dict[str, tuple[str, int]]) -> FileSample:
    own = [tracer for tracer, (sample, _) in bins.items() if sample == name]
    tracers = [stored.tracers.get(tracer) for tracer in own]
    quantities = {str(getattr(tracer, "quantity", "")) for tracer in tracers}
    if all(quantity.startswith(("cmb_", "cluster_")) for quantity in quantities):
        return FileSample(name, FOREIGN, ())
    roles = {ROLES.get(quantity, "") for quantity in quantities} - {""}
    for data_type in {point.data_type for point in stored.data if set(point.tracers) & set(own)}:
        if (kind := standard_type(data_type)) and len(set(FILE_TYPES[kind].roles)) == 1:
            roles |= set(FILE_TYPES[kind].roles)
    role = roles.pop() if len(roles) == 1 else ""
    with_nz = itertools.takewhile(lambda tracer: getattr(tracer, "nz", None) is not None, tracers)
    return FileSample(name, role, tuple(FileBin(np.array(one.z, float), np.array(one.nz, float)) for one in with_nz))


def _bin_numbers(tags: dict[str, Any], legs: tuple[tuple[str, int], tuple[str, int]]) -> tuple[int, int]:
    """Where the bins are not a pair of samples, as in a stellar mass function, covsis writes them as tags."""
    return (int(tags["bin1"]), int(tags["bin2"])) if TYPE_TAG in tags and "bin1" in tags else (legs[0][1], legs[1][1])


def _scale_tag(tags: dict[str, Any]) -> str:
    return next((tag for tag in SCALE_TAGS if tag in tags), "")


def _scale_and_edges(tags: dict[str, Any]) -> tuple[float, float, float]:
    """Edges are stored as a top-hat window, or as two more tags."""
    tag, window = _scale_tag(tags), tags.get("window")
    if type(window).__name__ in ("TopHatWindow", "LogTopHatWindow"):
        return tags.get(tag, np.nan), window.min, window.max  # type: ignore[union-attr]
    return tags.get(tag, np.nan), tags.get(f"{tag}_min", np.nan), tags.get(f"{tag}_max", np.nan)


def _windows(points: list[Any]) -> tuple[tuple[FileWindows, ...], Any, Any]:
    """Return the distinct tables of weights, and each row's table and column. Pairs of bins often share a table."""
    tables: list[FileWindows] = []
    numbers: dict[int, int] = {}
    window, band = np.full((2, len(points)), -1)
    for row, point in enumerate(points):
        stored = point.tags.get("window")
        if not hasattr(stored, "weight"):
            continue
        if id(stored) not in numbers:
            ell = np.array(stored.values, float)
            table = FileWindows(ell, np.array(stored.weight, float).reshape(len(ell), -1))
            if not (np.isfinite(ell).all() and np.isfinite(table.weight).all()):
                raise InputError(f"a window of '{point.data_type}' is not finite. Mend the file.")
            equal = [np.array_equal(ell, t.ell) and np.array_equal(table.weight, t.weight) for t in tables]
            numbers[id(stored)] = equal.index(True) if any(equal) else len(tables)
            tables += [] if any(equal) else [table]
        window[row] = numbers[id(stored)]
        bands = tables[window[row]].weight.shape[1]
        band[row] = point.tags.get("window_ind", 0 if bands == 1 else -1)
        if not 0 <= band[row] < bands:
            raise InputError(f"a row of '{point.data_type}' has a window but no valid window_ind. Mend the file.")
    return tuple(tables), window, band
