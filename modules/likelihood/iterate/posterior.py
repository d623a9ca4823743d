"""A CosmoSIS pipeline as the fit sees it: residuals, their whitening, and a covariance that can be replaced."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import caches_slow_modules, forget_cached_runs, replace_peak
from covsis.common.pipeline.reruns import uncached
from covsis.common.records.likelihood import read_chi2, read_inverse_covariance, read_residuals
from covsis.common.records.result import Covariance
from covsis.likelihood.gaussian import Gaussian, factorise
from covsis.likelihood.iterate.ranks import Ranks
from covsis.likelihood.iterate.targets import Target, find_targets, is_ours, likelihood_modules, replace_covariance

BOLTZMANN_SECTIONS = ("halo_model_parameters", "cosmological_parameters")
PRIMORDIAL = ("s_8", "sigma_8", "a_s", "log1e10as", "n_s")
"""Parameters that leave the transfer functions as they are, like those of the halo model."""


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
        self.likelihoods = likelihood_modules(self.pipeline)
        self.terse: list[Any] = []

    def run(self, points: Sequence[Floats], like_names: list[str]) -> list[Run | None]:
        results = (self.pipeline.run_results(point) for point in points)
        return [run_of(result, like_names) if np.isfinite(result.post) else None for result in results]

    def install(self, matrices: dict[str, Floats]) -> None:
        for module, matrix in matrices.items():
            likelihood = self.likelihoods[module]
            replace_covariance(likelihood, matrix)
            if not is_ours(likelihood) and getattr(likelihood, "likelihood_only", False):
                likelihood.likelihood_only = False  # Until the fit ends: it needs the theory vector.
                self.terse.append(likelihood)
        forget_cached_runs(self.pipeline)

    def publish(self, peak: Floats, log_posterior: float, covariance: Floats | None) -> None:
        """Hand the peak to the later samplers, in place of any that was found under another covariance."""
        for likelihood in self.terse:
            likelihood.likelihood_only = True
        replace_peak(self.hints, peak, log_posterior)
        if covariance is not None:
            self.hints.set_cov(covariance)


def run_of(result: Any, like_names: list[str]) -> Run:
    residuals: list[Any] = [read_residuals(result.block, name) for name in like_names]
    return Run(np.concatenate(residuals), result.like)


class Posterior:
    """Lives on the first rank. `runs` counts the runs of the pipeline that it has asked of all."""

    def __init__(self, context: Context, ranks: Ranks, update: tuple[str, ...]) -> None:
        self.context, self.pipeline, self.ranks, self.update = context, context.pipeline, ranks, update
        self.names = [str(parameter) for parameter in self.pipeline.varied_params]
        self.targets: list[Target] = []
        self.gaussians: dict[str, Gaussian] = {}
        self.whiteners: dict[str, tuple[int, Callable[[Floats], Floats]]] = {}
        self.runs, self.strict = 0, True

    def update_covariance(self, point: Floats) -> Floats:
        """Compute the covariance at a point and give it to every rank. Returns it whole; `here` is the run there."""
        with uncached(self.context, covariance=True):
            result = self._run_or_stop(point)
        first = not self.targets
        if first:
            self.targets = find_targets(self.pipeline, result.block, self.update)
        total = Covariance.read(result.block).total
        for target in self.targets:
            try:
                gaussian = factorise(total[np.ix_(target.rows, target.rows)], target.labels, report=first)
            except ImpossiblePoint as error:
                raise InputError(f"[{target.module}] {error}") from error
            self.gaussians[target.like_name] = gaussian
        self.ranks.everywhere("install", {t.module: self.gaussians[t.like_name].matrix for t in self.targets})
        # Other people's modules are run again, to see that they did take the matrix. Ours needs only its new chi2.
        modules = likelihood_modules(self.pipeline)
        if not all(is_ours(modules[target.module]) for target in self.targets):
            result = self._run_or_stop(point)
            self._check_taken(result.block)
        self._choose_whiteners(result.block)
        run = run_of(result, list(self.whiteners))
        stated = sum(read_chi2(result.block, name) or 0.0 for name in self.gaussians)
        self.here = Run(run.residuals, run.log_like + (stated - self.chi2(run.residuals)) / 2)
        return total

    def _run_or_stop(self, point: Floats) -> Any:
        self.runs += 1
        result = self.pipeline.run_results(point)
        if not np.isfinite(result.post):
            values = ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, point, strict=True))
            raise InputError(f"The posterior is zero, or the pipeline fails, at {values}. The cause may be above.")
        return result

    def _check_taken(self, block: Any) -> None:
        for target in self.targets:
            residuals, stated = read_residuals(block, target.like_name), read_chi2(block, target.like_name)
            expected = None if residuals is None else self.gaussians[target.like_name].chi2(residuals)
            if expected is None or stated is None or not np.isclose(stated, expected, rtol=1e-4, atol=1e-4):
                raise InputError(
                    f"[{target.module}] does not use the covariance that it was given. It must take chi-squared from "
                    "`inv_cov`, and write its theory vector and data, as CosmoSIS's GaussianLikelihood does."
                )

    def _choose_whiteners(self, block: Any) -> None:
        """The updated likelihoods come first, then any other that writes residuals and an inverse covariance."""
        self.whiteners = {name: (len(g.errors), g.whiten) for name, g in self.gaussians.items()}
        for name in (name.lower() for name in self.pipeline.likelihood_names):
            residuals, inverse = read_residuals(block, name), read_inverse_covariance(block, name)
            if name in self.whiteners or residuals is None or inverse is None or len(inverse) != len(residuals):
                continue
            try:
                factor = Gaussian.of(inverse)
            except np.linalg.LinAlgError:
                continue
            self.whiteners[name] = len(residuals), partial(np.matmul, factor.factor.T * factor.errors)

    def whiten(self, residuals: Floats) -> Floats:
        """Return L^-1 r for the residuals r [row, ...] of all likelihoods, where L L^T is each one's covariance."""
        sizes, whiteners = zip(*self.whiteners.values(), strict=True)
        parts = np.split(residuals, np.cumsum(sizes)[:-1])
        return np.concatenate([whiten(part) for whiten, part in zip(whiteners, parts, strict=True)])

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
        tasks = [([points[index] for index in share], list(self.whiteners)) for share in shares]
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
        keys = [(p.section.lower(), p.name.lower()) for p in self.pipeline.varied_params]
        cached = "cosmology" in self.context.sections or caches_slow_modules(self.pipeline)
        runs = self.run_all(list(point + np.diag(steps)), column_shares(keys, self.ranks.size, cached))
        return [run.residuals if run else None for run in runs]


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
