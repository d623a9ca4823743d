"""The figures of the triplet mixed term: a uniform catalogue, a Monte Carlo of random shapes, and its cost."""

import tempfile
import time
from pathlib import Path

import numpy as np

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance
from covsis.common.records.triplets import TripletCounts
from covsis.filters.geometry.triplets import TripletMixed
from tests.filters import test_triplet_mixed as checks
from tests.support.pipelines import run


def monte_carlo(folder, batches=12, count=4000):
    cases = {"default": checks.patchy_case(folder), "half-width rings, no slop": checks.patchy_case(folder, 30, 0)}
    (columns, labels, spectra, _), sigma_e, rng = cases["default"], np.array([0.25, 0.3]), np.random.default_rng(3)
    parts = [checks.linear_parts(columns, labels, sigma_e, count, rng) for _ in range(batches)]
    vectors, coincident = np.hstack([vectors for vectors, _ in parts]), parts[0][1]
    measured = np.cov(vectors)
    error = np.max((vectors**2).std(axis=1) / measured.diagonal()) / np.sqrt(batches * count)
    text = f"{columns['ra'].size} galaxies, {batches * count} realisations, sampling error up to {error:.4f}"
    for name, (*_, term) in cases.items():
        mix = np.zeros_like(measured)
        term.replacement(spectra, sigma_e)(mix)
        text += f"; {name}: {checks.difference(mix + coincident, measured):.4f}"
    return text


def cost(folder, bins=5):
    np.savetxt(folder / "five.txt", np.column_stack([np.linspace(0, 1.8, bins + 2), np.eye(bins + 2, bins, -1)]))
    survey = {"area": 1000, "source_nz": folder / "five.txt", "source_n_eff": "1 " * bins}
    survey["source_sigma_e"] = "0.27 " * bins
    xi = checks.XI | {"theta_min": 0.5, "theta_max": 300, "n_theta": 9}
    ini = {"survey": survey, "terms": {"include": "gaussian"}, "filters": {"statistics": "xi"}, "xi": xi}
    table = checks.boundless(1000, [1] * bins, np.geomspace(0.5, 300, 37), orders=21)
    block = run(checks.with_triplets(folder, ini, table))
    counted, spectra, start = Covariance.read(block), Spectra.read(block), time.process_time()
    term = TripletMixed(TripletCounts.read(block), counted, spectra.ell, False, Accuracy())
    middle, mix = time.process_time(), np.zeros_like(counted.mix)
    for _ in range(50):
        mix[term.rows, term.columns] = mix[term.columns, term.rows] = term.values(spectra, np.full(bins, 0.27))
    update = (time.process_time() - middle) / 50
    worst = checks.difference(mix, Covariance.read(run(ini)).mix)
    return f"{len(mix)} rows: {worst:.4f}; set-up {middle - start:.2f} s, update {1000 * update:.2f} ms of CPU"


def main():
    with tempfile.TemporaryDirectory() as name:
        lines = [
            f"Uniform catalogue against the ideal term: {checks.uniform_difference(Path(name)):.4f}",
            f"Masked catalogue against random shapes, {monte_carlo(Path(name))}",
            f"Boundless counts against the ideal term, {cost(Path(name))}",
        ]
    print("\nThe largest difference of an element, over sqrt(C_ii C_jj).", *lines, sep="\n")


if __name__ == "__main__":
    main()
