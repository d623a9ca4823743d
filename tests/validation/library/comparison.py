"""What one run shows: the two theories against each other, and our errors against the data file's."""

import numpy as np

import covsis
from covsis.formats.data_files.reading import read_data_covariance, read_data_file

GOAL = 1.0
"""The two theories are to differ by less than this chi-squared."""


def report(result_file, data_file):
    """Print the figures of a run, and return whether it meets the goal."""
    result = covsis.load(result_file)
    check = result.provenance.get("theory_check")
    if check is None:
        print("  The pipeline's theory was NOT compared with ours.")
        return False
    blocks = ", ".join(f"{name} {own['delta_chi2']:.2g}" for name, own in check["blocks"].items())
    verdict = "" if check["delta_chi2"] < GOAL else f"  ABOVE THE GOAL OF {GOAL:g}"
    print(f"  delta chi2 = {check['delta_chi2']:.3g} over {check['rows']} rows ({blocks}){verdict}")
    if data_file:
        _print_errors(result_file.with_suffix(data_file.suffix), data_file)
    return not verdict


def _print_errors(copy, data_file):
    """`copy` is the data file with our matrix. A block with no correlations at all is taken to be a placeholder."""
    data, published = read_data_file(data_file), read_data_covariance(data_file)
    copied, ours = read_data_file(copy), read_data_covariance(copy)
    for name in dict.fromkeys(copied.names.tolist()):
        own, rows = np.flatnonzero(copied.names == name), np.flatnonzero(data.names == name)
        block = published[np.ix_(rows, rows)]
        assert np.array_equal(copied.value[own], data.value[rows]), f"The copy has other rows of {name}."
        if np.count_nonzero(block) == len(rows):
            print(f"  {name}: the file's matrix is a placeholder, so sigma is not compared.")
        elif not np.array_equal(ours.diagonal()[own], block.diagonal()):  # Another survey's rows stay as they were.
            ratio = np.sqrt(ours.diagonal()[own] / block.diagonal())
            span = f"{ratio.min():.2f} to {ratio.max():.2f}"
            print(f"  {name}: sigma over the file's is {np.median(ratio):.2f} ({span}), for {len(rows)} rows.")
