"""Writing SACC, in FITS or HDF5."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covsis.common.errors import OptionError
from covsis.formats.data_files.contents import Copy, NewFile, distinct_names
from covsis.formats.data_files.firecrown import arrange_for_firecrown
from covsis.formats.data_files.sacc_reader import PROVENANCE_KEY, ROLES, TYPE_TAG, load_sacc
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT, FILE_TYPES


@dataclass(frozen=True)
class SaccStyle:
    """SACC's readers disagree on the unit of angles and on the order of tracers. `theta_unit` converts the angles."""

    theta_unit: str | None = None
    for_firecrown: bool = False
    hdf5: bool = False

    @property
    def unit(self) -> str | None:
        return "arcmin" if self.for_firecrown else self.theta_unit


def write_copy(path: Path, copy: Copy, style: SaccStyle) -> None:
    """The tracers, tags, windows and metadata are those of the data file."""
    stored = load_sacc(Path(copy.data.path))
    stored.data = [stored.data[row] for row in copy.rows]
    units = {one.name: one.unit for one in copy.data.data_sets}
    _set_unit(stored.data, [units[point.data_type] for point in stored.data], style.unit)
    if copy.values is not None:
        for point, value in zip(stored.data, copy.values.tolist(), strict=True):
            point.value = value
    if style.for_firecrown:
        arrange_for_firecrown(stored, {one.name: one.role for one in copy.data.samples} | _chosen_roles(copy))
    _save(path, stored, copy.covariance, copy.provenance, style.hdf5)


def _chosen_roles(copy: Copy) -> dict[str, str]:
    return dict.fromkeys(copy.data.lenses, "lens") | dict.fromkeys(copy.data.sources, "source")


def write_new(path: Path, new: NewFile, style: SaccStyle) -> None:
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
        tracers = [f"{role}_{number - 1}" for role, number in zip(roles, bins, strict=False)] or [kind]
        if kind == "cl_eb" and bins[0] > bins[1]:  # SACC files have the lower bin first, and call this BE.
            data_type, tracers, bins = data_type.replace("_eb", "_be", 1), tracers[::-1], bins[::-1]
        if not with_nz.issuperset(tracers):
            tags |= {"bin1": bins[0], "bin2": bins[1]}
        for name in sorted(set(tracers) - stored.tracers.keys()):
            stored.add_tracer("Misc", name)
        stored.add_data_point(data_type, tracers, float(new.values[row]), **tags)
    _set_unit(stored.data, ["arcmin"] * len(stored.data), style.unit)
    if style.for_firecrown:
        arrange_for_firecrown(stored, {"source": "source", "lens": "lens"})
    _save(path, stored, result.total, new.provenance, style.hdf5)


def _set_unit(points: list[Any], units: list[str], wanted: str | None) -> None:
    """Convert each point's angles from its unit to the `wanted` one, and record the unit if either is stated."""
    windows: dict[int, Any] = {}
    for point, unit in zip(points, units, strict=True):
        tags = point.tags
        if not {"theta", "theta_min"} & tags.keys() or not (wanted or unit):
            continue
        tags["theta_unit"] = wanted or unit
        if not wanted or wanted == (unit := unit or "arcmin"):
            continue
        if unit not in ARCMIN_PER_UNIT:
            raise OptionError(f"theta_unit: '{point.data_type}' has the unknown unit '{unit}'. Mend the data file.")
        factor = ARCMIN_PER_UNIT[unit] / ARCMIN_PER_UNIT[wanted]
        tags.update({name: factor * tags[name] for name in ("theta", "theta_min", "theta_max") if name in tags})
        if (window := tags.get("window")) is not None and windows.setdefault(id(window), point) is point:
            for name in {"min", "max", "values"} & vars(window).keys():  # Points may share a window.
                setattr(window, name, factor * getattr(window, name))


def _save(path: Path, stored: Any, covariance: Any, provenance: str, hdf5: bool) -> None:
    stored.add_covariance(covariance, overwrite=True)
    stored.metadata[PROVENANCE_KEY] = provenance
    (stored.save_hdf5 if hdf5 else stored.save_fits)(str(path), overwrite=True)
