"""The settings of the model that follow from the pipeline's modules: the sky, Limber, RSD and the Boltzmann range."""

import math
from collections.abc import Iterable
from typing import Any

from covsis.attach.overlay import Overlay
from covsis.attach.surveys import PipelineSurvey
from covsis.attach.user_pipeline import PipelineModule, UserPipeline
from covsis.formats.data_files.type_names import FILE_TYPES

SKIES = {
    "theta": {
        "cl_to_xi_interface": "curved",
        "wigner_cl_xi_interface": "curved",
        "nicaea_interface": "flat",
        "cl_to_corr": "flat",
    },
    "n": {"cl_to_cosebis_interface": "flat"},
}
"""The library's modules that turn C(l) into statistics of angles or of mode numbers, and the sky of each."""
CAMB, BOLTZMANN_Z_MAX = "camb_interface", {"camb_interface": 3.01, "class_interface": 3.0}
"""The library's Boltzmann modules, with their default `zmax`."""
CAMB_NZ, CAMB_MOST_NZ = 150, 256
K_MAX = 10.0
"""A covariance needs P(k) to this k, which is also the default `kmax` of both modules."""


def describe_projection(overlay: Overlay, section: str, pipeline: UserPipeline, survey: PipelineSurvey) -> None:
    tags = {FILE_TYPES[kind].tag for kind in survey.types.values()}
    transforms = [
        (module.section, SKIES[tag][module.kind])
        for module in pipeline.modules[: survey.module.position]
        for tag in tags & set(SKIES)
        if module.kind in SKIES[tag]
    ]
    if transforms:
        name, sky = next((one for one in transforms if one[1] == "curved"), transforms[-1])
        overlay.put(section, f"This is the sky of [{name}].", sky=sky)
    elif all(kind.startswith("cl_") for kind in survey.types.values()):
        overlay.put(section, "The data are multipoles on the sphere.", sky="curved")
    else:
        overlay.put(section, sky="flat")
        overlay.remarks.append(f"Check [{section}] sky: it is our default, as no module that we know tells the sky.")
    if exact := [module for module in survey.projections if module.words("do_exact")]:
        rsd = "lens" in survey.samples and any(module.flag("do_rsd") for module in exact)
        overlay.put(section, f"These follow do_exact and do_rsd of [{exact[0].section}].", limber=False, rsd=rsd)


def raise_boltzmann_range(overlay: Overlay, pipeline: UserPipeline, surveys: Iterable[PipelineSurvey]) -> None:
    """The tables of P(k) and of distances must reach the end of every n(z)."""
    ends = [sample.z_end for survey in surveys for sample in survey.samples.values()]
    z_end = max((end for end in ends if end is not None), default=0.0)
    modules = {module.section: module for module in pipeline.of_kind(*BOLTZMANN_Z_MAX)}
    for section, module in modules.items():
        if longer := _longer_tables(module, z_end):
            overlay.put(section, f"The n(z) reach z = {z_end:.3g}, and the tables must cover them.", **longer)
        if deeper := {"kmax": K_MAX} if module.number("kmax", K_MAX) < K_MAX else {}:
            overlay.put(section, "The covariance needs P(k) to this k.", **deeper)
        if changed := [name for name in longer | deeper if not name.startswith("nz")]:
            overlay.remarks.append(
                f"[{section}] {' and '.join(changed)}: raised, which the pipeline's theory feels too."
            )
    if not modules or None in ends:
        overlay.remarks.append("Check that the pipeline's P(k) and distances cover every n(z): we could not tell.")


def _longer_tables(module: PipelineModule, z_end: float) -> dict[str, Any]:
    """Return the options that extend the tables. Their steps stay as they were, as far as CAMB allows."""
    z_max, wanted = module.number("zmax", BOLTZMANN_Z_MAX[module.kind]), math.ceil(round(z_end * 10, 6)) / 10
    longer: dict[str, Any] = {"zmax": wanted} if z_max < z_end else {}
    if module.kind != CAMB:
        return longer
    count = module.number("nz", CAMB_NZ)
    if longer:
        start, kept = module.number("zmid", module.number("zmin", 0.0)), module.number("nz_mid", 0.0)
        steps = (count - kept) * (wanted - start) / (z_max - start) if z_max > start else count - kept
        longer["nz"] = min(math.ceil(kept + steps), CAMB_MOST_NZ)
    if "zmax_background" in module.options and 0 < (reach := module.number("zmax_background")) < z_end:
        steps = module.number("nz_background", count) * wanted / reach
        longer |= {"zmax_background": wanted, "nz_background": math.ceil(steps)}
    return longer
