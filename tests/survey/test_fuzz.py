"""Tables with wild numbers in them give a sound result or a message, and never a warning or a traceback."""

import warnings

import numpy as np
import pytest

from covsis.common.errors import ImpossiblePoint, InputError
from covsis.survey.footprint.mask_spectra import area_of, read_mask_spectrum
from covsis.survey.pairs.pair_tables import pair_ratio, read_pair_table
from covsis.survey.samples.redshifts import on_common_grid, read_distributions, shifted
from tests.survey.helpers import saved

WILD = [0, 0, 0, -1, 1, 1e-320, 1e-200, 1e-30, 1e30, 1e200, 1.7e308, -1.7e308, np.nan, np.inf]
ROWS = np.arange(80.0)
EDGES = np.geomspace(1, 100, 81)


def check_nz(path):
    bins = [shifted(d, 0.0, "bias") for d in read_distributions(path, "left")]
    z, n = on_common_grid(bins)
    assert z[0] == 0 and np.all(np.diff(z) > 0)
    np.testing.assert_allclose(np.trapezoid(n, z), 1)


def check_pairs(path):
    found = pair_ratio("shear", 1, 1, read_pair_table(path, 1e13))
    assert (
        np.all(np.diff(np.log(found.edges)) > 0) and np.isfinite(np.log([*found.ratio, found.below, found.above])).all()
    )


def check_spectrum(path):
    assert 0 < area_of(read_mask_spectrum(path)) < 12.6


READERS = {
    "nz": (check_nz, [ROWS / 40, np.exp(-ROWS / 9), ROWS * np.exp(-ROWS / 9)], ""),
    "pairs": (check_pairs, [EDGES[1:], EDGES[1:] ** 2], ""),
    "pairs with edges": (check_pairs, [EDGES[1:], EDGES[:-1], EDGES[1:], ROWS], "theta theta_min theta_max n"),
    "spectrum": (check_spectrum, [ROWS, np.exp(-ROWS / 12) / 13], ""),
}


@pytest.mark.parametrize("reader", READERS)
def test_wild_numbers(tmp_path, reader):
    check, columns, header = READERS[reader]
    rng = np.random.default_rng(9)
    refused = 0
    for _ in range(200):
        table = np.column_stack(columns)[: rng.choice([1, 2, 3, 80, 80, 80])]
        for _ in range(rng.integers(3)):
            start, column = rng.choice([0, len(table) - 1, rng.integers(len(table))]), rng.integers(len(columns))
            with np.errstate(all="ignore"):
                table[start : start + rng.choice([1, 5, 80]), column] *= rng.choice(WILD)
        try:
            with warnings.catch_warnings(action="error"):
                check(saved(tmp_path / "table.txt", table, header=header))
        except (InputError, ImpossiblePoint) as error:
            assert "table.txt" in str(error)
            refused += 1
    assert 10 < refused < 190
