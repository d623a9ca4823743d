"""Which n(z) a likelihood's theory is made of, where the pipeline gets it, and what its file says of its noise."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.attach.user_pipeline import PipelineModule, UserPipeline
from covsis.common.errors import InputError
from covsis.common.library.modules import ListedModule
from covsis.common.library.projections import FAMILIES, entries_of
from covsis.common.records.data_file import TWOPOINT, DataFile, FileBin, FileSample
from covsis.common.records.survey import LENS, SOURCE
from covsis.formats.data_files.reading import file_format, reading
from covsis.formats.data_files.sacc_reader import load_sacc
from covsis.formats.data_files.twopoint_reader import open_fits, read_samples

ROLES = {SOURCE: "source", LENS: "lens"}
LOADERS = ("load_nz_fits", "load_nz_sacc")
SMAIL, SMAIL_Z_MAX = "photometric_smail", 4.0
NEGLIGIBLE_SHARE = 1e-5
"""This share of a bin may lie beyond the redshift at which its n(z) is taken to end."""


@dataclass(frozen=True)
class PipelineSample:
    """What is known of the sources or of the lenses. Whatever is not known is empty or None.

    section  its n(z) in the datablock
    in_data  the data file's name for it, if that file holds its n(z)
    origin   the file from which the pipeline loads it, and that file's name for it, for messages
    headers  the values of NGAL_i and of SIG_E_i there, where every bin has one
    """

    section: str
    in_data: str
    count: int | None
    z_end: float | None
    origin: str
    headers: dict[str, list[float]]


def find_sample(
    pipeline: UserPipeline, likelihood: PipelineModule, data: DataFile | None, types: Mapping[str, str], role: str
) -> PipelineSample:
    """Follow the theory back from the likelihood, through `project_2d`, to the module that makes the n(z)."""
    projected = [name for _, own, name in _projected(pipeline, likelihood) if own == role]
    measured = _measured_on(data, types, role) if data else None
    section = f"nz_{projected[-1]}" if projected else ""
    loaded = dict(_loaded(pipeline, likelihood))
    if not section and data and measured:
        same = [own for own, (path, name) in loaded.items() if _is(name, measured) and path.samefile(data.path)]
        section = same[-1] if same else ""
    path, stored = Path(data.path) if data else None, measured
    if section in loaded:
        path, name = loaded[section]
        is_data_file = data is not None and path.samefile(data.path)
        held = data.samples if data and is_data_file else _samples_in(path, name)
        if (stored := next((sample for sample in held if sample.bins and _is(name, sample)), None)) is None:
            raise InputError(f"'{path}' has no n(z) called '{name}', which the pipeline loads as {section}.")
        measured = stored if is_data_file else measured
    in_data = measured.name if measured else ""
    for module in pipeline.of_kind(SMAIL):
        if module.options.get("output_section", "").lower() == section:
            count, z_end = int(module.number("nbin")), module.number("zmax", SMAIL_Z_MAX)
            return PipelineSample(section, in_data, count, z_end, "", {})
    if path is None or stored is None:
        return PipelineSample(section, in_data, None, None, "", {})
    origin = f"{stored.name} in {path.name}"
    return PipelineSample(section, in_data, len(stored.bins), _z_end(stored), origin, _headers(path, stored))


def projections_of(
    pipeline: UserPipeline, likelihood: PipelineModule, samples: Iterable[PipelineSample]
) -> list[PipelineModule]:
    """Return the `project_2d` modules that make spectra of these samples for a likelihood."""
    sections = {sample.section for sample in samples}
    found = {
        module.position: module for module, _, name in _projected(pipeline, likelihood) if f"nz_{name}" in sections
    }
    return list(found.values())


def _projected(pipeline: UserPipeline, likelihood: PipelineModule) -> Iterator[tuple[PipelineModule, str, str]]:
    """Yield the module, the role and the sample of each leg of the spectra that a likelihood can read.

    They are made before it, under one of its `suffixes`.
    """
    suffixes = {"" if word == "none" else f"_{word}" for word in map(str.lower, likelihood.words("suffixes", "none"))}
    for module in pipeline.of_kind("project_2d"):
        for entry in entries_of(ListedModule(module.position, module.section, module.kind, module.options)):
            if module.position < likelihood.position and entry.suffix in suffixes and entry.kind in FAMILIES:
                legs = zip(FAMILIES[entry.kind], entry.samples, strict=True)
                yield from ((module, ROLES[family], name) for family, name in legs)


def _loaded(pipeline: UserPipeline, likelihood: PipelineModule) -> Iterator[tuple[str, tuple[Path, str]]]:
    """Yield each datablock section that a loader writes before the likelihood, with its file and its name there."""
    for module in pipeline.of_kind(*LOADERS):
        names = module.words("data_sets") if module.position < likelihood.position else []
        prefix = "nz_" if module.flag("prefix_section", True) else ""
        for name, output in zip(names, module.words("data_sets_output") or names, strict=False):
            yield prefix + output.lower(), (module.file("nz_file"), name)


def _is(name: str, sample: FileSample) -> bool:
    return sample.name.lower() in (name.lower(), f"nz_{name.lower()}")


def _measured_on(data: DataFile, types: Mapping[str, str], role: str) -> FileSample | None:
    """Return the sample that the fitted rows name in this role, if there is just one and the file holds its n(z)."""
    rows = np.isin(data.names, list(types))
    named = [data.samples[number] for number in np.unique(np.r_[data.sample1[rows], data.sample2[rows]])]
    found = [sample for sample in named if sample.role == role and sample.bins]
    return found[0] if len(found) == 1 else None


def _samples_in(path: Path, name: str) -> tuple[FileSample, ...]:
    """Read the n(z) of a file that need hold no statistics. In SACC they are the tracers that start with `name`."""
    with reading(path):
        if file_format(path) == TWOPOINT:
            return read_samples(path)
        tracers = [tracer for own, tracer in load_sacc(path).tracers.items() if own.startswith(name)]
        return (FileSample(name, "", tuple(FileBin(tracer.z, tracer.nz) for tracer in tracers)),)


def _z_end(sample: FileSample) -> float:
    ends = []
    for one in sample.bins:
        beyond = np.cumsum(np.abs(one.n * np.gradient(one.z))[::-1])[::-1]
        last = int(np.count_nonzero(beyond > NEGLIGIBLE_SHARE * beyond[0]))
        ends.append(one.z[min(last, len(one.z) - 1)])
    return float(max(ends))


def _headers(path: Path, sample: FileSample) -> dict[str, list[float]]:
    with reading(path):
        if file_format(path) != TWOPOINT:
            return {}
        with open_fits(path) as hdus:
            header = hdus[sample.name].header
    found = {key: [header.get(f"{key}_{n + 1}") for n in range(len(sample.bins))] for key in ("NGAL", "SIG_E")}
    complete = [key for key, values in found.items() if all(type(value) in (int, float) for value in values)]
    return {key: [float(value) for value in found[key]] for key in complete}
