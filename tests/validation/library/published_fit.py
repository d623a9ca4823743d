"""The peak of a library pipeline's posterior under the matrix in its data file. No covsis stage takes part.

    python -m tests.validation.library.published_fit PIPELINE.ini FOLDER [section/name=start ...]

It uses the minimiser of `iterate_covariance`, so that the two fits differ in their matrix alone. It writes the peak as
FOLDER/published_best_fit.ini, a values file, and the figures as FOLDER/published_fit.json.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.likelihood.iterate import gauss_newton
from covsis.likelihood.iterate.history import values_text
from covsis.likelihood.iterate.priors import Priors

TOLERANCE, MAX_STEPS = 0.025, 60
"""These are what `iterate_covariance` gives the minimiser by default."""


class PublishedPosterior:
    """A pipeline that ends in `2pt_like` or `cosebis_like`, as the minimiser sees it."""

    def __init__(self, pipeline):
        self.pipeline, self.runs = pipeline, 0
        self.names = [str(parameter) for parameter in pipeline.varied_params]
        self.likelihood = pipeline.modules[-1].data
        self.is_cosebis = isinstance(self.likelihood, dict)
        matrix = self.likelihood["covariance"] if self.is_cosebis else self.likelihood.cov
        self.whitener = np.linalg.inv(np.linalg.cholesky(matrix))

    def whiten(self, residuals):
        return self.whitener @ residuals

    def residuals(self, point):
        self.runs += 1
        result = self.pipeline.run_results(point)
        if not np.isfinite(result.post):
            return None
        block, name = result.block, "cosebis" if self.is_cosebis else "2pt"
        if self.is_cosebis:
            bins = range(1, int(block[name, "nbin_a"]) + 1)
            theory = np.concatenate([block[name, f"bin_{j}_{i}"] for i in bins for j in bins if j >= i])
            residuals = theory - self.likelihood["data"]
        else:
            residuals = block["data_vector", "2pt_theory"] - block["data_vector", "2pt_data"]
        chi2 = np.sum(self.whiten(residuals) ** 2)
        assert np.isclose(chi2, block["data_vector", f"{name}_chi2"], rtol=1e-6), "This is not the module's chi2."
        print(f"published_fit: run {self.runs}: chi2 = {chi2:.3f}, ln posterior = {result.post:.3f}", flush=True)
        return residuals

    def residuals_at(self, points):
        return [self.residuals(point) for point in points]

    def neighbours(self, point, steps):
        """The parameters that need no Boltzmann solve go first, while the cache still holds the central point's."""
        order = np.argsort([name.startswith(("cosmological", "halo_model")) for name in self.names], kind="stable")
        found = dict(zip(order, self.residuals_at((point + np.diag(steps))[order]), strict=True))
        return [found[index] for index in range(len(point))]


def main(ini, folder, *starts):
    pipeline = LikelihoodPipeline(Inifile(ini))
    pipeline.setup_fast_subspaces()
    posterior, point = PublishedPosterior(pipeline), pipeline.start_vector()
    for name, value in (start.split("=") for start in starts):
        point[posterior.names.index(name.replace("/", "--"))] = float(value)
    priors = Priors.of(pipeline.varied_params)
    fit = gauss_newton.fit(posterior, priors, point, posterior.residuals(point), None, TOLERANCE, MAX_STEPS)
    chi2 = float(np.sum(posterior.whiten(posterior.residuals(fit.point)) ** 2))
    heading = "The peak of the posterior under the data file's covariance."
    Path(folder, "published_best_fit.ini").write_text(values_text(pipeline.parameters, fit.point.tolist(), heading))
    figures = {
        "peak": dict(zip(posterior.names, fit.point.tolist(), strict=True)),
        "errors": dict(zip(posterior.names, np.sqrt(np.diag(fit.covariance)).tolist(), strict=True)),
        "chi2": chi2,
        "finished": fit.finished,
        "doubt": fit.doubt,
        "runs": posterior.runs,
        "seconds": time.process_time(),
    }
    Path(folder, "published_fit.json").write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
