"""Every extra run of the pipeline, and all else that needs its list of modules. A stage asks here for them."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosmosis.datablock import DataBlock

from covsis.common.errors import InputError, OptionError
from covsis.common.inputs.understood import Understood
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.pipeline.context import Context, Switch
from covsis.common.pipeline.cosmosis_compat import without_caches
from covsis.common.pipeline.stage import Stage
from covsis.common.pipeline.surveys import is_between_stages, within_survey
from covsis.common.progress import watched
from covsis.common.records.result import Covariance

Values = dict[tuple[str, str], float]
"""The values of parameters, by (section, name)."""


@contextmanager
def uncached(context: Context, covariance: bool) -> Iterator[None]:
    """Inside this context every module runs, with the switch as given. CosmoSIS's caches know nothing of the switch."""
    saved, context.switch.covariance = context.switch.covariance, covariance
    try:
        with without_caches(context.pipeline):
            yield
    finally:
        context.switch.covariance = saved


def is_at(block: DataBlock, values: Values) -> bool:
    """Say whether a block is that of a run at these values."""
    return all(block.has_value(*key) and block[key] == value for key, value in values.items())


def run_at_truth(context: Context, before: str, truth: Values, covariance: bool) -> DataBlock:
    """Run the modules that come `before` a section at the true values of mock data, so that no file is written."""
    with uncached(context, covariance):
        return _run_before(context, before, truth, "the true values of the mock data")


def run_earlier_modules(context: Context, before: str) -> DataBlock:
    """Run the modules that come `before` a section at the starting values, during that section's set-up."""
    return _run_before(context, before, context.start_values, "the starting values")


def _run_before(context: Context, before: str, values: Values, which: str) -> DataBlock:
    block, modules = _block_of(values), context.pipeline.modules
    for module in modules[: [module.name.lower() for module in modules].index(before)]:
        if module.execute(block):
            raise InputError(f"[{module.name}] fails at {which}. Change them.")
    return block


def run_at_start(context: Context) -> None:
    """Run the whole pipeline at the starting values with a covariance, so that the output stage saves that matrix."""
    with uncached(context, covariance=True):
        if not context.pipeline.run(_block_of(context.start_values)):
            raise InputError("The pipeline fails at the starting values, where the covariance is computed.")


@watched("the error report")
def covariance_on_finer_grids(
    context: Context, block: DataBlock, refinement: float, fresh: DataBlock | None = None
) -> Covariance:
    """Compute a block's covariance again, with `refinement` times as many nodes in every grid.

    Our stages are set up anew for this. Other modules run as they were set up. They start from `fresh`, or else from
    the block's parameters.
    """
    pipeline, accuracy = context.pipeline, Accuracy(refinement * context.accuracy.refinement)
    if fresh is None:
        fresh = pipeline.build_starting_block([block[p.section, p.name] for p in pipeline.parameters], all_params=True)
    for module in pipeline.modules:
        if isinstance(stage := module.data, Stage):
            finer = dataclasses.replace(stage.context, accuracy=accuracy, switch=Switch(), options={})
            with within_survey(finer, stage.name, fresh):
                if stage.name != "likelihood":
                    type(stage)(finer, stage.section).run(fresh)
        elif module.execute(fresh):
            raise OptionError(f"error_report: the module '{module.name}' failed when it was run again.")
        if Covariance.is_in(fresh) and not is_between_stages(fresh):
            break
    return Covariance.read(fresh)


def gather_ingredients(context: Context, block: DataBlock, harmonic_terms: bool) -> dict[str, Any]:
    """Collect the tables that all stages used at a block's point, by ini section."""
    tables: dict[str, Any] = {}
    for module in context.pipeline.modules:
        if isinstance(module.data, Stage):
            tables |= module.data.saved(block, harmonic_terms)
    return tables


def gather_understood(survey: Context, block: DataBlock) -> Understood:
    """Collect what the stages of one survey made of their inputs. `block` is that survey's own."""
    found = Understood()
    for module in survey.pipeline.modules:
        if isinstance(stage := module.data, Stage) and stage.context.survey_name == survey.survey_name:
            found.update(stage.understood(block))
    return found


def _block_of(values: Values) -> DataBlock:
    block = DataBlock()
    for key, value in values.items():
        block[key] = value
    return block
