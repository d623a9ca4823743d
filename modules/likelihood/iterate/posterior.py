"""A CosmoSIS pipeline as the fit sees it: residuals, their whitening, and a covariance that can be replaced."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.pipeline.checkpoints import Checkpoints, Key, first_readers
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import (
    caches_slow_modules,
    forget_cached_runs,
    has_shortcut,
    replace_peak,
    swap_cache,
)
from covsis.common.pipeline.reruns import uncached
from covsis.common.pipeline.stage import Stage
from covsis.common.records.likelihood import read_chi2
from covsis.common.records.result import Covariance
from covsis.likelihood.gaussian import Gaussian, factorise
from covsis.likelihood.iterate.ranks import Ranks
from covsis.likelihood.iterate.receivers import BY_HAND, OurStage, Receiver, receivers_in
from covsis.likelihood.iterate.targets import Target, find_targets
from covsis.likelihood.options import IterateOptions

BOLTZMANN_SECTIONS = ("halo_model_parameters", "cosmological_parameters")
PRIMORDIAL = ("s_8", "sigma_8", "a_s", "log1e10as", "n_s")
"""Parameters that leave the transfer functions as they are, like those of the halo model."""
LOG_DET_OFFSET = 1e4
"""A changing ln det joins the residuals as (offset + its change)^(1/2), whose square has just the slope of ln det.

The offset keeps the root real, and the curvature that Gauss-Newton infers from it small."""


class NotLeastSquares(Exception):
    """The likelihood changes by more than its residuals explain."""


@dataclass(frozen=True)
class Run:
    """One run of the pipeline: theory minus data of the likelihoods that give them, and ln L of all."""

    residuals: Floats
    log_like: float


class Worker:
    """What each MPI rank does for the first."""

    def __init__(self, context: Context, hints: Any) -> None:
        self.pipeline, self.hints = context.pipeline, hints
        self.receivers = receivers_in(self.pipeline)
        self.checkpoints: Checkpoints | None = None

    def run(self, points: Sequence[Floats], like_names: list[str], log_dets: dict[str, float]) -> list[Run | None]:
        results = (self.pipeline.run_results(point) for point in points)
        return [self.run_of(result, like_names, log_dets) if np.isfinite(result.post) else None for result in results]

    def receiver_of(self, like_name: str) -> Receiver:
        known = (receiver for receiver in self.receivers.values() if receiver.like_name == like_name)
        return next(known, Receiver(like_name, None, like_name))

    def run_of(self, result: Any, like_names: list[str], log_dets: dict[str, float]) -> Run:
        """`log_dets` holds each ln det that changes from point to point, as it was where the covariance was made."""
        residuals: list[Any] = [self.receiver_of(name).residuals(result.block) for name in like_names]
        changes = [self.receiver_of(name).log_determinant(result.block) - was for name, was in log_dets.items()]
        return Run(np.concatenate([*residuals, np.sqrt(LOG_DET_OFFSET + np.array(changes))]), result.like)

    def use_checkpoints(self, starts: dict[Key, int], last: int) -> None:
        """They stand in for the user's fast/slow cache until the fit ends."""
        self.checkpoints = Checkpoints(starts, last)
        self.users_cache = swap_cache(self.pipeline, self.checkpoints)

    def install(self, matrices: dict[str, Floats]) -> None:
        for module, matrix in matrices.items():
            self.receivers[module].install(matrix)
        if not self.checkpoints:  # These end before the likelihoods, so they stay valid.
            forget_cached_runs(self.pipeline)

    def publish(self, peak: Floats, log_posterior: float, covariance: Floats | None) -> None:
        """Hand the peak to the later samplers, in place of any that was found under another covariance."""
        for receiver in self.receivers.values():
            receiver.finish()
        if self.checkpoints:
            swap_cache(self.pipeline, self.users_cache)
            forget_cached_runs(self.pipeline)
        replace_peak(self.hints, peak, log_posterior)
        if covariance is not None:
            self.hints.set_cov(covariance)


class Posterior:
    """Lives on the first rank, whose `worker` it is given. `runs` counts the runs that it has asked of all ranks."""

    def __init__(self, context: Context, ranks: Ranks, worker: Worker, options: IterateOptions) -> None:
        self.context, self.pipeline, self.ranks, self.worker = context, context.pipeline, ranks, worker
        self.options = options
        self.names = [str(parameter) for parameter in self.pipeline.varied_params]
        self.keys = [(p.section.lower(), p.name.lower()) for p in self.pipeline.varied_params]
        self.targets: list[Target] = []
        self.gaussians: dict[str, Gaussian] = {}
        self.whiteners: dict[str, tuple[int, Callable[[Floats], Floats]]] = {}
        self.log_dets: dict[str, float] = {}
        self.runs, self.strict = 0, True

    def update_covariance(self, point: Floats) -> Floats:
        """Compute the covariance at a point and give it to every rank. Returns it whole; `here` is the run there."""
        with uncached(self.context, covariance=True):
            result = self._run_or_stop(point)
        first = not self.targets
        if first:
            self.targets = find_targets(self.context, result.block, self.worker.receivers, self.options)
            self._start_checkpoints(result.block)
        for target in self.targets:
            try:
                total = Covariance.for_a_likelihood(result.block)
                gaussian = factorise(total[np.ix_(target.rows, target.rows)], target.labels, report=first)
            except ImpossiblePoint as error:
                raise InputError(f"[{target.module}] {error}") from error
            self.gaussians[target.like_name] = gaussian
        self.ranks.everywhere("install", {t.module: self.gaussians[t.like_name].matrix for t in self.targets})
        # Other people's modules are run again, to see that they did take the matrix. Ours needs only its new chi2.
        receivers = [self.worker.receivers[target.module] for target in self.targets]
        if not all(isinstance(receiver, OurStage) for receiver in receivers):
            result = self._run_or_stop(point)
            _check_taken(receivers, result.block)
        self.log_dets = {one.like_name: one.log_determinant(result.block) for one in receivers if one.varies}
        self._choose_whiteners(result.block)
        run = self.worker.run_of(result, list(self.whiteners), self.log_dets)
        stated = sum(read_chi2(result.block, name) or 0.0 for name in self.gaussians)
        self.here = Run(run.residuals, run.log_like + (stated - self.chi2(run.residuals)) / 2)
        return total

    def _start_checkpoints(self, block: Any) -> None:
        """They cover the modules before the first stage or likelihood. Our cosmology stage has a cache of its own."""
        modules = self.pipeline.modules
        last = [isinstance(m.data, Stage) or m.name.lower() in self.worker.receivers for m in modules].index(True)
        if self.options.cache and last and "cosmology" not in self.context.sections and not has_shortcut(self.pipeline):
            self.ranks.everywhere("use_checkpoints", first_readers(block, self.keys, len(modules)), last)

    def _run_or_stop(self, point: Floats) -> Any:
        self.runs += 1
        result = self.pipeline.run_results(point)
        if not np.isfinite(result.post):
            values = ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, point, strict=True))
            raise InputError(f"The posterior is zero, or the pipeline fails, at {values}. The cause may be above.")
        return result

    def _choose_whiteners(self, block: Any) -> None:
        """The updated likelihoods come first, then any other that writes residuals and an inverse covariance."""
        self.whiteners = {name: (len(g.errors), g.whiten) for name, g in self.gaussians.items()}
        for name in (name.lower() for name in self.pipeline.likelihood_names):
            if name in self.whiteners:
                continue
            receiver = self.worker.receiver_of(name)
            residuals, inverse = receiver.residuals(block), receiver.inverse(block)
            if residuals is None or inverse is None or len(inverse) != len(residuals):
                continue
            try:
                factor = Gaussian.of(inverse)
            except np.linalg.LinAlgError:
                continue
            self.whiteners[name] = len(residuals), partial(np.matmul, factor.factor.T * factor.errors)

    def whiten(self, residuals: Floats) -> Floats:
        """Return L^-1 r for the residuals r [row, ...] of all likelihoods, where L L^T is each one's covariance."""
        sizes, whiteners = zip(*self.whiteners.values(), strict=True)
        *parts, of_log_dets = np.split(residuals, np.cumsum(sizes))
        return np.concatenate([*(whiten(part) for whiten, part in zip(whiteners, parts, strict=True)), of_log_dets])

    @property
    def size(self) -> int:
        """The number of rows in the updated likelihoods."""
        return sum(len(target.rows) for target in self.targets)

    def chi2(self, residuals: Floats) -> float:
        """Return the summed chi-squared, r^T C^-1 r, of the updated likelihoods."""
        return float(np.sum(self.whiten(residuals)[: self.size] ** 2))

    def remainder(self, run: Run) -> float:
        """Return -ln L - r^T C^-1 r / 2, the part of -ln L that the residuals r do not give."""
        return -run.log_like - float(np.sum(self.whiten(run.residuals) ** 2)) / 2

    @contextmanager
    def any_remainder(self) -> Iterator[None]:
        """Outside this, a run whose remainder differs from that at `here` raises `NotLeastSquares`."""
        self.strict = False
        try:
            yield
        finally:
            self.strict = True

    def run_all(self, points: Sequence[Floats], shares: list[list[int]] | None = None) -> list[Run | None]:
        """Rank i runs the points shares[i], in that order. By default they are dealt in turn."""
        shares = shares or [list(range(rank, len(points), self.ranks.size)) for rank in range(self.ranks.size)]
        tasks = [([points[index] for index in share], list(self.whiteners), self.log_dets) for share in shares]
        found = dict(zip(sum(shares, []), sum(self.ranks.scatter("run", tasks), []), strict=True))
        self.runs += len(points)
        for run in filter(None, found.values() if self.strict else ()):
            if abs(self.remainder(run) - self.remainder(self.here)) > 1e-4 + 1e-6 * abs(run.log_like):
                raise NotLeastSquares
        return [found[index] for index in range(len(points))]

    def residuals(self, point: Floats) -> Floats | None:
        return self.residuals_at([point])[0]

    def residuals_at(self, points: Sequence[Floats]) -> list[Floats | None]:
        return [run.residuals if run else None for run in self.run_all(points)]

    def neighbours(self, point: Floats, steps: Floats) -> list[Floats | None]:
        if checkpoints := self.worker.checkpoints:
            shares = shares_by_start(self.keys, checkpoints.starts, self.ranks.size)
        else:
            cached = "cosmology" in self.context.sections or caches_slow_modules(self.pipeline)
            shares = column_shares(self.keys, self.ranks.size, cached)
        return [run.residuals if run else None for run in self.run_all(list(point + np.diag(steps)), shares)]


def _check_taken(receivers: list[Receiver], block: Any) -> None:
    for receiver in receivers:
        if not receiver.has_taken(block):
            raise InputError(
                f"[{receiver.name}] does not use the covariance that it was given. It must take chi-squared from "
                f"`inv_cov`, and write its theory vector and data, as CosmoSIS's GaussianLikelihood does. {BY_HAND}"
            )


def shares_by_start(parameters: list[Key], starts: dict[Key, int], ranks: int) -> list[list[int]]:
    """The Jacobian's columns for each rank, where the first holds checkpoints of the central point.

    That rank takes the columns that start after the Boltzmann code, before a whole run can displace its checkpoints.
    """
    solved = max((starts[key] for key in parameters if key[0] in BOLTZMANN_SECTIONS), default=0)
    order = sorted(range(len(parameters)), key=lambda index: -starts[parameters[index]])
    dealt = [index for index in order if starts[parameters[index]] <= solved]
    shares = [dealt[ranks - 1 - rank :: ranks] for rank in range(ranks)]
    shares[0] = [index for index in order if index not in dealt] + shares[0]
    return shares


def column_shares(parameters: list[tuple[str, str]], ranks: int, cached: bool) -> list[list[int]]:
    """The Jacobian's columns for each rank, in the order that needs fewest Boltzmann solves.

    The first rank has just run the central point. If the pipeline keeps its last solve (`cached`), that rank takes
    the columns that can reuse it, before anything else, and the others are dealt from the last rank down.
    """

    def cost(index: int) -> int:
        section, name = parameters[index]
        if section not in BOLTZMANN_SECTIONS:
            return 0
        return 1 if section == BOLTZMANN_SECTIONS[0] or name in PRIMORDIAL else 2

    order = sorted(range(len(parameters)), key=cost)
    dealt = [index for index in order if not cached or cost(index) == cost(order[-1])]
    shares = [dealt[ranks - 1 - rank :: ranks] for rank in range(ranks)]
    shares[0] = [index for index in order if index not in dealt] + shares[0]
    return shares
