"""Runs of the pipeline with the covariance switch set, which CosmoSIS's caches know nothing of."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import without_caches


@contextmanager
def uncached(context: Context, covariance: bool) -> Iterator[None]:
    """Inside, every module runs, with the switch as given; `fast_slow` and `shortcut` neither serve nor store."""
    saved, context.switch.covariance = context.switch.covariance, covariance
    try:
        with without_caches(context.pipeline):
            yield
    finally:
        context.switch.covariance = saved


def stage_of(context: Context, name: str) -> Any:
    """What the `setup` of one of our stages returned, or None if the pipeline lacks that stage."""
    modules = context.pipeline.modules
    return next((module.data for module in modules if module.name.lower() == context.sections.get(name)), None)
