"""The two choices that belong to the whole pipeline: which terms it includes, and its stellar mass function.

They are read here, for any stage, because stages that are set up earlier than `[terms]` and `[filters]` need them:
the halo model skips what no term needs, and computes the mass function in its bins.
An announcement would come too late.
"""

import math
import re
from dataclasses import dataclass

from covsis.common.errors import InputError, OptionError
from covsis.common.options import StatedOptions, option
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.pipeline.context import Context
from covsis.common.records.result import GAUSSIAN, TERMS


@dataclass(frozen=True)
class TermsOptions(StatedOptions):
    include: tuple[str, ...] = option(
        ("gaussian", "ng", "ssc"),
        "The terms: `gaussian`, or its parts `sva` (sample variance), `mix` (mixed) and `sn` (noise); `ng` (connected "
        "non-Gaussian); `ssc` (super-sample); `mult` (shear calibration, which needs `[survey] source_sigma_m`).",
        choices=("gaussian", *TERMS),
    )
    model: str = option(
        "complete",
        "`standard` is the halo-model covariance that other codes have. `complete` adds what it lacks, such as the "
        "lenses' connected shot noise, the survey's own mean density, and the full super-sample term.",
        choices=("complete", "standard"),
        needs=("mask|ng|ssc",),
    )
    mask_coupling: str | None = option(
        None,
        "How the footprint enters the Gaussian terms: through its area (`none`); through its pair density and its "
        "longest modes (`pairs`); or with many more modes traced on its maps (`exact`). The default is `pairs` where "
        "`[survey]` has a mask and the model is `complete`, and otherwise `none`.",
        choices=("none", "pairs", "exact"),
        needs=("coupling",),
    )
    mask_coupling_file: str | None = option(
        None, "With `exact`: the file from which the traces are read, or to which they are written if it is absent."
    )
    mask_coupling_seed: int = option(
        0, "The seed of the random fields by which the modes are traced.", minimum=0, needs=("depth", "sva|mix")
    )

    def __post_init__(self) -> None:
        if self.mask_coupling_file and self.mask_coupling != "exact":
            raise OptionError("mask_coupling_file needs mask_coupling = exact. Set that, or remove the file.")

    @property
    def complete(self) -> bool:
        """Whether the terms are those of the complete model, and not of the standard one."""
        return self.model == "complete"

    def coupling(self, has_mask: bool, pseudo_spectra: bool = False) -> str:
        """Return the method of mask coupling that is in use."""
        return self.mask_coupling or ("pairs" if has_mask and (pseudo_spectra or self.complete) else "none")

    @property
    def names(self) -> tuple[str, ...]:
        wanted = {*self.include, *(GAUSSIAN if "gaussian" in self.include else ())}
        return tuple(name for name in TERMS if name in wanted)


def terms_options(context: Context) -> TermsOptions:
    """Return the options of our `terms` stage, or those that a stand-in for it has: the standard model, uncoupled."""
    if "terms" not in context.sections:
        return TermsOptions(model="standard", mask_coupling="none")
    return context.read(TermsOptions, context.sections["terms"])


def included_terms(context: Context) -> tuple[str, ...]:
    """Those of our `terms` stage; or all, for whichever module stands in for it."""
    return terms_options(context).names if "terms" in context.sections else TERMS


def find_smf(context: Context) -> tuple[str, SmfOptions] | None:
    """The name and options of the section of `[filters] statistics` that is a stellar mass function, if any."""
    listed = context.entries(context.sections.get("filters", "")).get("statistics", "").lower().split()
    found = [name for name in listed if "smf" in context.entries(name).get("types", "").lower().split()]
    if len(found) > 1:
        raise InputError(f"[{found[1]}] types: only one section can be an smf. Put all the bins in [{found[0]}].")
    return (found[0], context.read(SmfOptions, found[0])) if found else None


def _statistic_sections(context: Context) -> list[dict[str, str]]:
    listed = context.entries(context.sections.get("filters", "")).get("statistics", "").lower().split()
    return [context.entries(name) for name in listed]


def has_b_mode_spectra(context: Context) -> bool:
    """Return whether any section of `[filters] statistics` has a C(l) with a B mode in it."""
    types = {name for own in _statistic_sections(context) for name in own.get("types", "").lower().split()}
    return not types.isdisjoint(("cl_b", "cl_eb", "cl_ggl_b"))


def last_master_multipole(context: Context) -> int | None:
    """Return the highest l that the sections with `estimator = master` state, which may be 0; or None without any."""
    master = [own for own in _statistic_sections(context) if own.get("estimator", "").strip("'\"").lower() == "master"]
    words = [word for own in master for name in ("ell_max", "ell_edges") for word in own.get(name, "").split()]
    # The `filters` stage will refuse what is not a number.
    numbers = [float(word) for word in words if re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE]\+?\d)?", word)]
    return max(math.ceil(max(numbers, default=0)) - 1, 0) if master else None
