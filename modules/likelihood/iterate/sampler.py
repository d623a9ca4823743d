"""The sampler `iterate_covariance`: fit, recompute the covariance at the peak, and repeat until the peak stays put."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from cosmosis.samplers import ParallelSampler

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, Stop, warn
from covsis.common.files import check_targets, staged_file, staged_files
from covsis.common.mpi import abort_all_ranks_at_exit
from covsis.common.options import in_section
from covsis.common.pipeline.context import ITERATING_SAMPLER, context_of
from covsis.common.pipeline.cosmosis_compat import forget_cached_runs, starting_point
from covsis.common.pipeline.input_files import input_files
from covsis.common.progress import watched
from covsis.likelihood.calibration import warn_of_double_counting
from covsis.likelihood.iterate import gauss_newton
from covsis.likelihood.iterate.gauss_newton import Fit
from covsis.likelihood.iterate.history import FILES, Round, State, history_text, settings_of, values_text
from covsis.likelihood.iterate.maxlike import fit_by_maxlike
from covsis.likelihood.iterate.posterior import NotLeastSquares, Posterior, Worker
from covsis.likelihood.iterate.priors import Priors
from covsis.likelihood.iterate.ranks import Ranks
from covsis.likelihood.iterate.targets import check_names
from covsis.likelihood.options import IterateOptions

DEFAULT_PREFIX = "output/iterate_covariance"
LARGEST_DOUBT = 0.5
ENSEMBLE_SAMPLERS = {"emcee", "zeus", "kombine"}
"""They draw their walkers from a parameter covariance, if there is one, without regard to the bounds."""


@contextmanager
def _ending_all_ranks() -> Iterator[None]:
    try:
        with in_section(ITERATING_SAMPLER):
            yield
    except BaseException as error:
        abort_all_ranks_at_exit()
        if isinstance(error, InputError):
            raise Stop(f"covsis error: {error}") from error
        raise


def _say(text: str) -> None:
    print(f"{ITERATING_SAMPLER}: {text}", flush=True)


class Iterate_CovarianceSampler(ParallelSampler):  # CosmoSIS makes the sampler's name from that of the class.
    needs_output = parallel_output = supports_smp = False
    supports_resume = True

    def config(self) -> None:
        with _ending_all_ranks():
            self.context = context = context_of(self.pipeline)
            self.options = context.read_module(IterateOptions, ITERATING_SAMPLER)
            if not self.pipeline.varied_params:
                raise InputError(
                    f"{ITERATING_SAMPLER} has nothing to fit. Give a parameter a range in the values file."
                )
            worker = Worker(context, self.distribution_hints)
            check_names(self.options, worker.receivers)
            self.result_file = context.announced.result_file
            self.files = self._file_names()
            check_targets("prefix", self.files.values(), input_files(context))
        context.switch.covariance = context.switch.save = False
        forget_cached_runs(self.pipeline)
        self.ranks = Ranks(self.pool, worker)
        self.posterior = Posterior(context, self.ranks, worker, self.options)
        self.priors = Priors.of(self.pipeline.varied_params)
        self.least_squares, self.done = self.options.method == "auto", False

    def _file_names(self) -> dict[str, Path]:
        prefix = self.options.prefix or DEFAULT_PREFIX
        if self.result_file and not self.options.prefix:
            first = Path(self.result_file.replace("{n}", ""))
            prefix = str(first.with_suffix(""))
        endings = FILES if self.result_file else FILES | {"covariance": "_covariance.txt"}
        return {name: Path(prefix + ending).expanduser() for name, ending in endings.items()}

    def worker(self) -> None:
        with _ending_all_ranks():
            self.ranks.serve()
            super().worker()  # This waits until CosmoSIS closes the pool.

    def is_converged(self) -> bool:
        return self.done

    def execute(self) -> None:
        with _ending_all_ranks():
            settings = settings_of(self.context, self.options.update)
            if self.ini.getboolean("runtime", "resume", fallback=False) and self.files["state"].exists():
                self._resume(State.read(self.files["state"], settings))
            else:
                self._start(State(settings))
            for survey in self.context.surveys:
                if "likelihood" not in survey.sections:
                    warn_of_double_counting(survey)
            while not self._settled(self.state.rounds[-1]):
                if len(self.state.rounds) > self.options.max_rounds:
                    raise InputError(self._failure())
                with watched(f"round {len(self.state.rounds)} of {ITERATING_SAMPLER}"):
                    self._round()
            self._finish()
            self.ranks.release()
        self.done = True

    def _settled(self, last: Round) -> bool:
        return last.finished and last.shift < self.options.tolerance

    def _start(self, state: State) -> None:
        self.state = state
        point = starting_point(self)
        self.total = self.posterior.update_covariance(point)
        for target in self.posterior.targets:
            _say(f"updating the covariance of [{target.module}], which fits {len(target.rows)} rows.")
        self._record(point, shift=0.0, finished=False, runs=self.posterior.runs)
        _say(f"start: chi2 = {state.rounds[-1].chi2:.2f}.")

    def _resume(self, state: State) -> None:
        """The matrix is computed again, and not stored: that is also the test that nothing has changed."""
        self.state, point = state, np.array(state.rounds[-1].point)
        self.total = self.posterior.update_covariance(point)
        now = self.posterior.here.residuals, np.diag(self.total), self.posterior.whiten, self._log_posterior(point)
        state.check_same_pipeline(self.files["state"], *now)
        _say(f"resuming after round {len(state.rounds) - 1}, from '{self.files['state']}'.")
        if self._settled(state.rounds[-1]):
            self._update_covariance(point, final=True)

    def _round(self) -> None:
        state, runs_before = self.state, self.posterior.runs
        start = np.array(state.rounds[-1].point)
        fit = self._fit(start)
        shifts = np.abs(fit.point - start) / np.sqrt(np.diag(fit.covariance))
        self._update_covariance(fit.point, final=fit.finished and shifts.max() < self.options.tolerance)
        state.keep(fit)
        self._record(fit.point, float(shifts.max()), fit.finished, self.posterior.runs - runs_before)
        last = state.rounds[-1]
        _say(
            f"round {len(state.rounds) - 1}: chi2 = {last.chi2:.2f}, ln posterior = {last.log_posterior:.3f}, "
            f"moved {last.shift:.3f} sigma ({self.posterior.names[shifts.argmax()]}), {last.runs} runs"
            f"{'' if fit.finished else '; the fit ran out of steps'}."
        )
        if self._settled(last) and fit.doubt > LARGEST_DOUBT:
            warn(
                f"no step improves the fit, yet the derivatives put the peak {fit.doubt:.2g} sigma away. The model is "
                "noisy or not smooth here, or does not exist beyond this point, so neither the peak nor the errors "
                "can be trusted. Raise its accuracy, or narrow a range."
            )

    def _fit(self, start: Floats) -> Fit:
        state, options, posterior = self.state, self.options, self.posterior
        if self.least_squares:
            jacobian = state.kept_jacobian()
            residuals, tolerance = posterior.here.residuals, options.tolerance / 2
            try:
                return gauss_newton.fit(
                    posterior, self.priors, start, residuals, jacobian, tolerance, options.max_steps
                )
            except NotLeastSquares:
                _say("some likelihood is not a sum of squared residuals, so maxlike does the fits.")
                self.least_squares = False
        return fit_by_maxlike(posterior, self.priors, self.ini, start)

    def _update_covariance(self, point: Floats, final: bool) -> None:
        """Only a converged matrix is written: any other would look just like it."""
        if final:
            self.context.switch.save = True
        self.total = self.posterior.update_covariance(point)
        if final and not self.result_file:
            with staged_file(self.files["covariance"], input_files(self.context)) as path:
                np.savetxt(path, self.total)

    def _log_posterior(self, point: Floats) -> float:
        return float(self.posterior.here.log_like - self.priors.cost(point))

    def _record(self, point: Floats, shift: float, finished: bool, runs: int) -> None:
        state, residuals = self.state, self.posterior.here.residuals
        chi2, log_posterior = self.posterior.chi2(residuals), self._log_posterior(point)
        state.rounds.append(last := Round(point.tolist(), chi2, log_posterior, shift, finished, runs))
        state.residuals, state.variances = residuals.tolist(), np.diag(self.total).tolist()
        status = "converged" if self._settled(last) else "NOT converged"
        heading = f"The peak of the posterior after round {len(state.rounds) - 1} of {ITERATING_SAMPLER}: {status}."
        with staged_files(input_files(self.context)) as staged:
            staged(self.files["history"]).write_text(history_text(self.posterior.names, state.rounds))
            staged(self.files["best_fit"]).write_text(values_text(self.pipeline.parameters, last.point, heading))
            if state.parameter_covariance:
                path, header = staged(self.files["parameter_covariance"]), " ".join(self.posterior.names)
                np.savetxt(path, state.parameter_covariance, header=header)
            staged(self.files["state"]).write_text(state.text())

    def _failure(self) -> str:
        rounds, last = len(self.state.rounds) - 1, self.state.rounds[-1]
        cause = f"moved a parameter by {last.shift:.3g} of its error, and the tolerance is {self.options.tolerance:g}"
        return (
            f"{ITERATING_SAMPLER} did not converge in {rounds} round{'s' * (rounds > 1)}: the last "
            f"{cause if last.finished else 'fit ran out of steps'}. No covariance was written. "
            f"See '{self.files['history']}'; to go on, raise max_rounds and set [runtime] resume = T."
        )

    def _finish(self) -> None:
        last, covariance = self.state.rounds[-1], np.array(self.state.parameter_covariance)
        point, errors = np.array(last.point), np.sqrt(np.diag(covariance))
        room = np.minimum(point - self.priors.lower, self.priors.upper - point) / errors
        walkers_would_stray = room.min() < 4 and ENSEMBLE_SAMPLERS & set(self.context.samplers)
        self.ranks.everywhere("publish", point, last.log_posterior, None if walkers_would_stray else covariance)
        rounds, runs = len(self.state.rounds) - 1, sum(entry.runs for entry in self.state.rounds)
        _say(
            f"converged in {rounds} round{'s' * (rounds > 1)} and {runs} runs of the pipeline: "
            f"chi2 = {last.chi2:.2f} for {self.posterior.size} rows and {len(point)} parameters."
        )
        width = max(map(len, self.posterior.names))
        for name, value, error, space in zip(self.posterior.names, point, errors, room, strict=True):
            print(f"    {name:{width}}  {value:11.5g} +- {error:.2g}{'  (on a bound)' if space < 1e-6 else ''}")
        _say(f"wrote {', '.join(str(path) for name, path in self.files.items() if name != 'state')}.")
