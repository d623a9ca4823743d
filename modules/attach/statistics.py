"""The sections of a survey's statistics, with whatever binning the data file does not record."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.attach.flags import GivenValues
from covsis.attach.overlay import Overlay
from covsis.attach.surveys import PipelineSurvey
from covsis.attach.user_pipeline import PipelineModule, UserPipeline
from covsis.common.errors import InputError
from covsis.common.records.data_file import DataFile
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT, FILE_TYPES, standard_type

COSEBIS_MODULE, COSEBIS_DEFAULTS = "cl_to_cosebis_interface", {"theta_min": 0.5, "theta_max": 300.0}
FULL_SKY_MODULE = "cl_to_xi_interface"
UNITS = {"theta": ", in arcmin", "ell": ""}


@dataclass(frozen=True)
class _Group:
    """These data sets, with their types, share a section. `family` is its usual name."""

    family: str
    types: dict[str, str]
    auto_only: bool


def describe_statistics(
    overlay: Overlay, suffix: str, pipeline: UserPipeline, survey: PipelineSurvey, given: GivenValues
) -> list[str]:
    """Write the sections, and return their names. `suffix` tells the surveys of a pipeline apart."""
    sections, binning = [], _Binning(overlay, given)
    for group in _groups(survey):
        section = overlay.new_section(group.family + "_auto" * group.auto_only + suffix)
        sections.append(section)
        overlay.put(section, types=list(group.types.values()))
        if group.auto_only:
            overlay.put(section, pairs="auto")
        if survey.data is None:
            overlay.put(section, f"These are the bins of [{survey.module.section}].", **_forecast_bins(survey.module))
            continue
        if not _found_by_type(survey.data, group):
            overlay.put(section, data_sets=list(group.types))
        earlier = pipeline.modules[: survey.module.position]
        if group.family in ("modes", "bandpowers"):
            binning.angular_range(section, [one for one in earlier if one.kind == COSEBIS_MODULE], survey.module, group)
        if group.family != "modes" and not _has_bins(survey.data, group):
            transforms = [one for one in earlier if one.kind == FULL_SKY_MODULE]
            binning.bins(section, "theta" if group.family == "xi" else "ell", transforms)
    return sections


def _groups(survey: PipelineSurvey) -> list[_Group]:
    groups: dict[tuple[str, int, bool], dict[str, str]] = {}
    seen, auto_only = Counter[str](), _auto_only(survey) if survey.data is None else set()
    for name, kind in survey.types.items():
        by_scale = {"theta": "xi", "ell": "cl", "n": "modes"}[FILE_TYPES[kind].tag]
        family = "bandpowers" if kind.startswith("bandpowers") else by_scale
        groups.setdefault((family, seen[kind], name in auto_only), {})[name] = kind
        seen[kind] += 1
    return [_Group(family, types, auto) for (family, _, auto), types in groups.items()]


def _auto_only(survey: PipelineSurvey) -> set[str]:
    """Return the sections of a forecast in which no two different bins are paired."""
    sections = set(survey.module.words("auto_only"))
    for spectrum in (word for module in survey.projections for word in module.words("auto_only")):
        if (fields := spectrum.split("-")) == fields[::-1]:
            sections |= {"shear_cl", "shear_xi_plus", "shear_xi_minus"} if "shear" in fields else set()
            sections |= {"galaxy_cl", "galaxy_xi"} if fields[0] in ("position", "lingal", "nlgal") else set()
    return sections


def _found_by_type(data: DataFile, group: _Group) -> bool:
    """Say whether each data set is the only one with a usual name for its type, so that the ini need not name it."""
    usual = {one.name: one.type or standard_type(one.name) for one in data.data_sets}
    return all([own for own in usual if usual[own] == kind] == [name] for name, kind in group.types.items())


def _has_bins(data: DataFile, group: _Group) -> bool:
    rows = np.isin(data.names, list(group.types))
    return bool(np.all(((data.scale_max > data.scale_min) | (data.window >= 0))[rows]))


def _forecast_bins(module: PipelineModule) -> dict[str, Any]:
    """`save_2pt` rounds its edges in l down to integers."""
    is_log = module.flag("logspaced", True)
    if "theta_min" not in module.options:
        ends, count = (module.number("ell_min"), module.number("ell_max")), int(module.number("n_ell"))
        if not 0 < ends[0] < ends[1] or count < 1:
            raise InputError(f"[{module.section}] needs 0 < ell_min < ell_max, and n_ell of 1 or more.")
        edges = (np.geomspace if is_log else np.linspace)(*ends, count + 1)
        return {"ell_edges": np.floor(np.round(edges, 6)).astype(int).tolist()}
    if (unit := module.options.get("angle_units", "arcmin")) not in ARCMIN_PER_UNIT:
        raise InputError(f"[{module.section}] angle_units = {unit}: give one of {', '.join(ARCMIN_PER_UNIT)}.")
    bins: dict[str, Any] = {name: module.number(name) * ARCMIN_PER_UNIT[unit] for name in ("theta_min", "theta_max")}
    return bins | {"n_theta": int(module.number("n_theta"))} | ({} if is_log else {"spacing": "linear"})


class _Binning:
    """It takes each flag once, however many sections need it."""

    def __init__(self, overlay: Overlay, given: GivenValues) -> None:
        self.overlay, self.given = overlay, given
        self.taken: dict[str, list[float] | None] = {}

    def _flag(self, name: str, count: int) -> list[float] | None:
        if name not in self.taken:
            self.taken[name] = values = self.given.take_numbers(name, count)
            if values and (values[0] >= values[1] or not all(value.is_integer() for value in values[2:])):
                order = "the lower limit, then the upper" + ", then a whole number of bins" * (count == 3)
                raise InputError(f"{self.given.flag(name)}: give {order}.")
        return self.taken[name]

    def angular_range(
        self, section: str, modules: list[PipelineModule], likelihood: PipelineModule, group: _Group
    ) -> None:
        """No format stores the range of COSEBIs, but the module that computes them has it."""
        wanted = likelihood.options.get("theory_section", "cosebis")
        makers = [module for module in modules if module.options.get("output_section_name", "cosebis") == wanted]
        if makers and set(group.types.values()) <= {"cosebis_e", "cosebis_b"}:
            limits = {name: makers[-1].number(name, default) for name, default in COSEBIS_DEFAULTS.items()}
            self.overlay.put(section, f"This is the range of [{makers[-1].section}].", **limits)
        elif values := self._flag("theta_range", 2):
            self.overlay.put(section, theta_min=values[0], theta_max=values[1])
        else:
            what = "the range of angles over which the statistic was measured, in arcmin"
            self.overlay.ask(section, COSEBIS_DEFAULTS, what, self.given.flag("theta_range", "MIN MAX"))

    def bins(self, section: str, axis: str, transforms: list[PipelineModule]) -> None:
        names = (f"{axis}_min", f"{axis}_max", f"n_{axis}")
        stated = [bins for module in transforms if axis == "theta" and (bins := _averaged_bins(module))]
        if values := self._flag(f"{axis}_bins", 3):
            self.overlay.put(section, **dict(zip(names, (values[0], values[1], int(values[2])), strict=True)))
        elif stated and all(bins == stated[0] for bins in stated):
            self.overlay.put(section, "The pipeline averages its theory over these bins.", **stated[0])
        else:
            what = f"the outer edges{UNITS[axis]}, and the number of logarithmic bins. The data file stores no edges"
            self.overlay.ask(section, names, what, self.given.flag(f"{axis}_bins", "MIN MAX N"))


def _averaged_bins(module: PipelineModule) -> dict[str, Any]:
    """Return the bins that the ini states for the library's full-sky transform, if it averages over any."""
    if not module.flag("bin_avg") or "theta_file" in module.options:
        return {}
    if "theta_edges" in module.options:
        return {"theta_edges": module.numbers("theta_edges")}
    if {"theta_min", "theta_max", "n_theta_bins"} <= set(module.options):
        limits = {name: module.number(name) for name in ("theta_min", "theta_max")}
        return limits | {"n_theta": int(module.number("n_theta_bins"))}
    return {}
