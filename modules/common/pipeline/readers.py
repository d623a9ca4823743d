"""Who can read a point's datablock. A matrix that nobody can read need not be made, or copied there."""

from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import is_set_up_for_a_sampler

CHAINS = {
    "dynesty", "emcee", "importance", "kombine", "metropolis", "multinest", "nautilus", "pmc", "pocomc",
    "polychord", "zeus",
}  # fmt: skip
"""These samplers take the likelihood and the extra outputs from a datablock, and then drop it."""


def is_closed(context: Context) -> bool:
    """Say, during set-up, whether only covsis's own stages will see the matrices in the datablock.

    That holds in a chain that CosmoSIS runs by itself, with no other module after the `filters` stage.
    """
    names = [module.name.lower() for module in context.pipeline.modules]
    filters = {survey.sections.get("filters") for survey in context.surveys}
    first = next((place for place, name in enumerate(names) if name in filters), 0)
    return (
        set(context.samplers) <= CHAINS
        and set(names[first:]) <= context.stage_sections
        and "covariance" not in context.entries("pipeline").get("extra_output", "").lower()
        and is_set_up_for_a_sampler()
    )


def is_to_be_saved(context: Context) -> bool:
    """Say whether the output stage will write the covariance of this point."""
    return "output" in context.sections and context.switch.save
