"""The complete model against simulated boxes of haloes and galaxies: `make validate-shot-noise`.

`tests/galaxies/halo_boxes.py` describes them. The first set tests the whole matrix. The second tests the terms that
come from shot noise, where the haloes have a bispectrum. Each piece of the model is fitted with a factor of its own,
which must be 1 within its error.
"""

import argparse
import contextlib
import dataclasses
import io
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from cosmosis.runtime import logs

from covsis.filters.assembly.complete import own_mean, shared_galaxy, shared_pair
from covsis.halo_model import model
from covsis.halo_model.shot_noise import bispectrum
from tests.galaxies.halo_boxes import SECOND_ORDER, SECTIONS, WHOLE, amplitude, products, pulls

PARTS = 3
LIMIT = 4.0
"""No element or factor may be further than this many standard errors from the model."""


def without_three_haloes(original=bispectrum._tree_weights):
    return mock.patch.object(bispectrum, "_tree_weights", lambda sides: [0 * own for own in original(sides)])


def with_one_halo_alone(original=model.bispectrum_table):
    def table(legs, profile, linear, *rest):
        return original(legs, profile, dataclasses.replace(linear, ln_p=linear.ln_p - 100), *rest)

    return mock.patch.object(model, "bispectrum_table", table)


def pieces(predict):
    """Return the model's matrix, and its pieces by name. Each is found by leaving it out."""

    def left_out(patch):
        with patch:
            return whole - predict()

    whole = predict()
    three, clustered = left_out(without_three_haloes()), left_out(with_one_halo_alone())
    one, both, mean = (left_out(mock.patch.object(part, "add")) for part in (shared_galaxy, shared_pair, own_mean))
    return whole, {
        "a shared galaxy, one halo": one - clustered,
        "a shared galaxy, two haloes": clustered - three,
        "a shared galaxy, three haloes": three,
        "a shared pair": both,
        "the own mean density": mean,
    }


def compare(title, estimates, wanted, standard, named):
    """Print the comparison, and say whether it passes."""
    ours, theirs = pulls(estimates, wanted), pulls(estimates, standard)
    ratio = estimates.mean(axis=0).diagonal() / wanted.diagonal()
    print(f"\n{title}: {len(estimates)} boxes, {len(ours)} elements.")
    print(f"Variances over the model's: {ratio.min():.3f} to {ratio.max():.3f}.")
    for name, own in (("complete", ours), ("standard", theirs)):
        print(f"Residuals of the {name} model: rms {np.sqrt(np.mean(own**2)):.2f}, largest {np.abs(own).max():.1f}.")
    worst = np.abs(ours).max()
    for name, piece in named.items():
        factor, error = amplitude(estimates, wanted, piece)
        print(f"  {name:32} " + (f"{factor:.3f} +- {error:.3f}" if error < 1 else "too small to measure"))
        worst = max(worst, abs(factor - 1) / error)
    return worst < LIMIT


def whole_matrix(folder, count, rng):
    with contextlib.redirect_stdout(io.StringIO()):
        wanted, named = pieces(lambda: WHOLE.predicted(folder, SECTIONS).total)
        standard = WHOLE.predicted(folder, SECTIONS, model="standard")
    named["the counts' cross terms"] = wanted * np.not_equal.outer(*[standard.type == "smf"] * 2)
    vectors = WHOLE.measured(rng, count)
    estimates = products((vectors - vectors.mean(axis=0))[:, None])
    passed = compare("Gaussian clustering, the whole matrix", estimates, wanted, standard.total, named)
    print(f"The mean is within {np.abs(vectors.mean(axis=0) / standard.signal - 1).max():.1%} of the signal.")
    return passed


def shot_noise_alone(folder, count, rng):
    def predict(model="complete"):
        sparse, dense = (SECOND_ORDER.predicted(folder, ["cl"], share, model) for share in (1 / PARTS, 1e4))
        return (sparse.total - dense.total)[lenses, lenses]

    lenses = slice(3, None)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        (wanted, named), standard = pieces(predict), predict("standard")
    estimates = products(SECOND_ORDER.split(rng, count, PARTS)[..., lenses])
    return compare("Second-order clustering, the shot noise", estimates, wanted, standard, named)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--boxes", type=int, default=10_000, help="the number of boxes in each set")
    count, rng = parser.parse_args().boxes, np.random.default_rng(16)
    logs.set_verbosity("silent")
    with tempfile.TemporaryDirectory() as name:
        passed = [check(Path(name), count, rng) for check in (whole_matrix, shot_noise_alone)]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
