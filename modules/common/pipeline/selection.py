"""The two choices that belong to the whole pipeline: which terms it includes, and its stellar mass function.

They are read here, for any stage, because stages that are set up earlier than `[terms]` and `[filters]` need them:
the halo model skips what no term needs, and computes the mass function in its bins.
An announcement would come too late.
"""

from dataclasses import dataclass

from covsis.common.errors import InputError
from covsis.common.options import option
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.pipeline.context import Context
from covsis.common.records.result import GAUSSIAN, TERMS


@dataclass(frozen=True)
class TermsOptions:
    include: tuple[str, ...] = option(
        ("gaussian", "ng", "ssc"),
        "The terms: `gaussian`, or its parts `sva` (sample variance), `mix` (mixed) and `sn` (noise); `ng` (connected "
        "non-Gaussian); `ssc` (super-sample); `mult` (shear calibration, which needs `[survey] source_sigma_m`).",
        choices=("gaussian", *TERMS),
    )
    model: str = option(
        "standard",
        "`standard` is the halo-model covariance that other codes have. `complete` adds what it lacks, such as the "
        "connected shot noise of lenses and the survey's own mean density.",
        choices=("standard", "complete"),
    )

    @property
    def names(self) -> tuple[str, ...]:
        wanted = {*self.include, *(GAUSSIAN if "gaussian" in self.include else ())}
        return tuple(name for name in TERMS if name in wanted)


def terms_options(context: Context) -> TermsOptions:
    """Those of our `terms` stage; or the defaults, if another module stands in for it."""
    return context.read(TermsOptions, context.sections["terms"]) if "terms" in context.sections else TermsOptions()


def included_terms(context: Context) -> tuple[str, ...]:
    """Those of our `terms` stage; or all, for whichever module stands in for it."""
    return context.read(TermsOptions, context.sections["terms"]).names if "terms" in context.sections else TERMS


def find_smf(context: Context) -> tuple[str, SmfOptions] | None:
    """The name and options of the section of `[filters] statistics` that is a stellar mass function, if any."""
    listed = context.ini.get(context.sections.get("filters", ""), {}).get("statistics", "").lower().split()
    found = [name for name in listed if "smf" in context.ini.get(name, {}).get("types", "").lower().split()]
    if len(found) > 1:
        raise InputError(f"[{found[1]}] types: only one section can be an smf. Put all the bins in [{found[0]}].")
    return (found[0], context.read(SmfOptions, found[0])) if found else None
