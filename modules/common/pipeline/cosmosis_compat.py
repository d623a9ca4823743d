"""Every private name of CosmoSIS that covsis uses, and its one patch.

CosmoSIS may change any of these without notice. So each function looks for what it needs, and raises
`UnfitCosmosis` if that has gone. CosmoSIS is imported only when a function is called, so the physics can import this
file where CosmoSIS is not installed.
"""

import ctypes
import functools
import importlib
import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError

if TYPE_CHECKING:
    from cosmosis.datablock import DataBlock as DataBlock
else:
    DataBlock = Any  # This name is for annotations. To make a block, import the class from CosmoSIS.

TESTED_VERSION = "3.26"
LARGE_ARRAY = 50_000
"""From this many numbers on, a copy costs more than a call."""
KNOWN_CACHES = {"slow_subspace_cache", "shortcut_module", "shortcut_data"}
"""The attributes by which a pipeline keeps earlier results."""


class UnfitCosmosis(InputError):
    """The installed CosmoSIS differs from the tested one in something that covsis relies on."""

    def __init__(self, difference: str) -> None:
        super().__init__(
            f"covsis does not fit the installed CosmoSIS {metadata.version('cosmosis')}: {difference}. "
            f"Run `pip install cosmosis=={TESTED_VERSION}`, which it was tested with, or update covsis."
        )


def _need(owner: Any, name: str) -> Any:
    """Return an attribute of one of CosmoSIS's modules, classes or objects."""
    if not hasattr(owner, name):
        raise UnfitCosmosis(f"{getattr(owner, '__name__', type(owner).__name__)} has no `{name}`")
    return getattr(owner, name)


def _imported(module: str, name: str) -> Any:
    importlib.import_module("cosmosis")
    try:
        return _need(importlib.import_module(module), name)
    except ModuleNotFoundError as error:
        raise UnfitCosmosis(f"there is no module {error.name}") from error


# The datablock


def delete_section(block: DataBlock, section: str) -> None:
    _need(block, "_delete_section")(section)


def copy_section(block: DataBlock, section: str, to: str) -> None:
    """Copy a section, in place of any that is called `to`."""
    if block.has_section(to):
        delete_section(block, to)
    _need(block, "_copy_section")(section, to)


def put_double_array(block: DataBlock, section: str, key: str, array: Floats) -> None:
    """Store an array of any shape through CosmoSIS's C interface. Its Python wrapper would copy it three more times.

    The C interface copies a new array three times and a replacement twice, so a large one replaces a placeholder.
    """
    array = np.ascontiguousarray(array, float)
    steps = [("put", np.zeros((1, 1))), ("replace", array)] if array.size > LARGE_ARRAY else [("put", array)]
    for verb, values in steps:
        data, shape = values.ctypes.data_as(ctypes.POINTER(ctypes.c_double)), values.ctypes.shape_as(ctypes.c_int)
        if status := _c_writer(verb)(_need(block, "_ptr"), section.encode(), key.encode(), data, values.ndim, shape):
            raise RuntimeError(f"CosmoSIS could not store {section}/{key} (status {status}).")


@functools.cache
def _c_writer(verb: str) -> Any:
    """Return the C function after checking its arguments, because a call with the wrong ones could crash Python."""
    name = f"c_datablock_{verb}_double_array"
    function = _imported("cosmosis.datablock.cosmosis_py.lib", name)
    text, doubles, integers = ctypes.c_char_p, ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int)
    if list(function.argtypes or ())[1:] != [text, text, doubles, ctypes.c_int, integers]:
        raise UnfitCosmosis(f"{name} takes other arguments")
    return function


# The pipeline


def pipeline_being_set_up() -> Any:
    """Return the pipeline whose modules CosmoSIS is setting up now, or None."""
    pipelines = _need(_imported("cosmosis.runtime", "LikelihoodPipeline"), "pipeline_being_set_up")
    return pipelines[-1] if pipelines else None


def is_set_up_for_a_sampler() -> bool:
    """Say whether CosmoSIS's own `run_cosmosis` is building this pipeline, so that no program will get hold of it."""
    builder = _imported("cosmosis.main", "run_cosmosis").__code__
    pipelines = _need(_imported("cosmosis.runtime", "LikelihoodPipeline"), "pipeline_being_set_up")
    frames = [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
    return len(pipelines) == 1 and any(
        caller.f_code is builder and frame.f_locals.get("self") is pipelines[0] for frame, caller in pairwise(frames)
    )


@contextmanager
def without_caches(pipeline: Any) -> Iterator[None]:
    """Inside this context every module runs: `fast_slow` and `shortcut` neither serve nor store a result."""
    if unknown := sorted({name for name in vars(pipeline) if "cache" in name or "shortcut" in name} - KNOWN_CACHES):
        raise UnfitCosmosis(f"its pipeline has a cache, `{unknown[0]}`, that covsis cannot turn off")
    saved = [_need(pipeline, name) for name in ("slow_subspace_cache", "shortcut_module", "has_run")]
    pipeline.slow_subspace_cache, pipeline.shortcut_module = None, 0
    try:
        yield
    finally:
        pipeline.slow_subspace_cache, pipeline.shortcut_module, pipeline.has_run = saved


def swap_cache(pipeline: Any, cache: Any) -> Any:
    """Put another object in the place of the fast/slow cache, and return the one that was there."""
    for name in ("start_pipeline", "next_module_results"):
        _need(_imported("cosmosis.runtime.pipeline", "SlowSubspaceCache"), name)
    earlier, pipeline.slow_subspace_cache = _need(pipeline, "slow_subspace_cache"), cache
    return earlier


def has_shortcut(pipeline: Any) -> bool:
    return bool(_need(pipeline, "shortcut_module"))


def caches_slow_modules(pipeline: Any) -> bool:
    """Say whether `fast_slow` is keeping the results of the slow modules."""
    return bool(_need(pipeline, "slow_subspace_cache"))


def forget_cached_runs(pipeline: Any) -> None:
    """Drop the cached blocks, which may hold a likelihood that was computed with another covariance."""
    if caches_slow_modules(pipeline):
        _need(pipeline, "clear_cache")()


# Samplers, priors and likelihoods


def register_sampler(name: str) -> None:
    """Load one of our samplers. CosmoSIS registers a sampler when its class is defined.

    This is called as the first stage is set up. It relies on CosmoSIS building the pipeline before it looks for the
    sampler; a version that did otherwise would stop and say that the sampler is unknown. The samplers are plug-ins,
    listed in pyproject.toml, so that this layer need not know the stage that holds them.
    """
    plugins = metadata.entry_points(group="covsis.samplers", name=name)
    if not plugins:
        raise InputError(f"This installation of covsis does not list {name}. Install covsis again.")
    for plugin in plugins:
        plugin.load()
    if name not in _need(_imported("cosmosis.samplers", "Sampler"), "registry"):
        raise UnfitCosmosis(f"defining the class of {name} does not register it as a sampler")


def sampler_names() -> list[str]:
    return list(_need(_imported("cosmosis.samplers", "Sampler"), "registry"))


def starting_point(sampler: Any) -> Floats:
    """Return the point at which CosmoSIS would start a sampler, without its printed remarks."""
    estimate = _need(sampler, "start_estimate")
    if "quiet" not in inspect.signature(estimate).parameters:
        raise UnfitCosmosis("start_estimate has no argument `quiet`")
    return np.array(estimate(quiet=True), float)


def best_fit(maxlike: Any) -> Floats:
    """Return the point that a finished `maxlike` sampler found."""
    return np.array(_need(_need(maxlike, "best_fit_results")[-1], "vector"))


def replace_peak(hints: Any, peak: Floats, log_posterior: float) -> None:
    """Hand a peak to the later samplers. A stored one gives way only to a higher one, so ours is raised if need be."""
    if hints.has_peak():
        log_posterior = max(log_posterior, np.nextafter(_need(hints, "_peak_post"), np.inf))
    hints.set_peak(peak, log_posterior)


def prior_bounds(prior: Any) -> tuple[float, float]:
    """Return the range in which a prior is positive. It is infinite for a prior that states none."""
    if isinstance(prior, _imported("cosmosis.runtime.prior", "UniformPrior")):
        return _need(prior, "a"), _need(prior, "b")
    if type(prior).__name__.startswith(("Truncated", "Tabulated")):
        return _need(prior, "lower"), _need(prior, "upper")
    return getattr(prior, "lower", -np.inf), getattr(prior, "upper", np.inf)


def likelihood_matrices(likelihood: Any) -> tuple[Floats, Floats]:
    """Return the covariance of a `GaussianLikelihood`, and the matrix that it takes for the inverse."""
    return _need(likelihood, "cov"), _need(likelihood, "inv_cov")


def set_likelihood_matrix(likelihood: Any, matrix: Floats, inverse: Floats, factor: Floats, log_det: float) -> None:
    """Overwrite the covariance of a `GaussianLikelihood`, and all that it has derived from it.

    `factor` is the lower Cholesky factor. The sampler then runs the module, and stops unless its chi-squared is that
    of the new matrix.
    """
    likelihood.cov, likelihood.inv_cov, likelihood.chol = matrix, inverse, factor
    if getattr(likelihood, "log_det_constant", 0.0):
        likelihood.log_det_constant = log_det


# The patch


def allow_accents_in_ini(entry_file: str) -> None:
    """Let an ini that lists `entry_file` hold accents, as in /home/josé/nz.txt.

    Before any module is set up, CosmoSIS copies the whole ini into a datablock, which takes ASCII alone and fails on
    the rest. covsis stages read the ini's own text and never that copy. So it is enough that the copy holds such
    values with backslash escapes.

    It has to be a patch, made while CosmoSIS loads the entry file: none of a module's functions is called before the
    copy, and while it is loaded it is handed neither the ini nor the pipeline. The patch is kept narrow instead. A
    plain import of the stage does not make it, it passes on any other pipeline's ini untouched, and it changes only
    values on which CosmoSIS would have failed.
    """
    _patch_ini_copy(Path(entry_file).name)


@functools.cache
def _patch_ini_copy(entry_file: str) -> None:
    copy = _imported("cosmosis.runtime.pipeline", "config_to_block")
    if len(inspect.signature(copy).parameters) != 2:
        raise UnfitCosmosis("config_to_block takes other arguments")

    @functools.wraps(copy)
    def escaping_copy(sections: Any, ini: Any) -> Any:
        files = (ini.get(section, "file", fallback="") for section in ini.sections())
        return copy(sections, _EscapedIni(ini) if any(Path(file).name == entry_file for file in files) else ini)

    vars(importlib.import_module("cosmosis.runtime.pipeline"))["config_to_block"] = escaping_copy


class _EscapedIni:
    """The part of an Inifile that CosmoSIS uses for its copy."""

    def __init__(self, ini: Any) -> None:
        self.ini = ini

    def __iter__(self) -> Iterator[Any]:
        return iter(self.ini)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.ini, name)

    def gettyped(self, section: str, name: str) -> Any:
        return _escaped(self.ini.gettyped(section, name))

    def items(self, section: str) -> list[tuple[str, Any]]:
        return [(name, _escaped(value)) for name, value in self.ini.items(section)]


def _escaped(value: Any) -> Any:
    return value.encode("ascii", "backslashreplace").decode() if isinstance(value, str) else value
