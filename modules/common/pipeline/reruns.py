"""Runs of the pipeline with the covariance switch set, which CosmoSIS's caches know nothing of."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from covsis.common.pipeline.context import Context


@contextmanager
def uncached(context: Context, covariance: bool) -> Iterator[None]:
    """Inside, every module runs, with the switch as given; `fast_slow` and `shortcut` neither serve nor store."""
    pipeline, switch = context.pipeline, context.switch
    saved = pipeline.slow_subspace_cache, pipeline.shortcut_module, pipeline.has_run, switch.covariance
    pipeline.slow_subspace_cache, pipeline.shortcut_module, switch.covariance = None, 0, covariance
    try:
        yield
    finally:
        pipeline.slow_subspace_cache, pipeline.shortcut_module, pipeline.has_run, switch.covariance = saved


def forget_cached_runs(pipeline: Any) -> None:
    """Cached blocks may hold a likelihood that was computed with another covariance."""
    if pipeline.slow_subspace_cache:
        pipeline.clear_cache()


def stage_of(context: Context, name: str) -> Any:
    """What the `setup` of one of our stages returned, or None if the pipeline lacks that stage."""
    modules = context.pipeline.modules
    return next((module.data for module in modules if module.name.lower() == context.sections.get(name)), None)
