"""Writing SACC, in its FITS form."""

from pathlib import Path
from typing import Any

from covsis.formats.data_files.contents import Copy, NewFile, distinct_names
from covsis.formats.data_files.sacc_reader import PROVENANCE_KEY, ROLES, TYPE_TAG, load_sacc
from covsis.formats.data_files.type_names import FILE_TYPES


def write_copy(path: Path, copy: Copy) -> None:
    """The tracers, tags, windows and metadata are those of the data file."""
    stored = load_sacc(Path(copy.data.path))
    stored.data = [stored.data[row] for row in copy.rows]
    if copy.values is not None:
        for point, value in zip(stored.data, copy.values.tolist(), strict=True):
            point.value = value
    _save(path, stored, copy.covariance, copy.provenance)


def write_new(path: Path, new: NewFile) -> None:
    """Bin 1 of the sources is the tracer `source_0`, as the CosmoSIS standard library expects."""
    import sacc

    stored, result = sacc.Sacc(), new.result
    quantities = {role: quantity for quantity, role in ROLES.items()}
    for role, sample in new.samples.items():
        for number, one in enumerate(sample.bins):
            stored.add_tracer("NZ", f"{role}_{number}", one.z, one.n, quantity=quantities[role])
    with_nz = set(stored.tracers)
    usual = {kind: names.data_types.split()[0] for kind, names in FILE_TYPES.items()}
    for row, data_type in enumerate(distinct_names(result, usual, may_share=True)):
        kind, bins = str(result.type[row]), (int(result.bin1[row]), int(result.bin2[row]))
        roles, tag = FILE_TYPES[kind].roles, FILE_TYPES[kind].tag
        tags: dict[str, Any] = {tag: int(result.scale[row]) if tag == "n" else float(result.scale[row]), TYPE_TAG: kind}
        if result.scale_max[row] > result.scale_min[row]:
            tags |= {f"{tag}_min": float(result.scale_min[row]), f"{tag}_max": float(result.scale_max[row])}
        if tag == "theta":
            tags["theta_unit"] = "arcmin"
        tracers = [f"{role}_{number - 1}" for role, number in zip(roles, bins, strict=False)] or [kind]
        if not with_nz.issuperset(tracers):
            tags |= {"bin1": bins[0], "bin2": bins[1]}
        for name in sorted(set(tracers) - stored.tracers.keys()):
            stored.add_tracer("Misc", name)
        stored.add_data_point(data_type, tracers, float(new.values[row]), **tags)
    _save(path, stored, result.total, new.provenance)


def _save(path: Path, stored: Any, covariance: Any, provenance: str) -> None:
    stored.add_covariance(covariance, overwrite=True)
    stored.metadata[PROVENANCE_KEY] = provenance
    stored.save_fits(str(path), overwrite=True)
