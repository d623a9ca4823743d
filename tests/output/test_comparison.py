import dataclasses

import numpy as np
import pytest
import scipy.linalg

import covsis
from covsis.cli.main import main
from covsis.output.compare.comparison import compare
from covsis.output.compare.matching import on_shared_rows, shared_rows
from covsis.output.report import plots
from covsis.output.report.error_report import describe_errors, error_report
from tests.support.random_covariance import random_result


def test_eigenvalues_are_those_of_scipy():
    first, second = random_result(1), random_result(2)
    scale = np.outer(second.sigma, second.sigma)
    expected = scipy.linalg.eigh(first.total / scale, second.total / scale, eigvals_only=True)
    np.testing.assert_allclose(compare(first, second).joint.eigenvalues, expected, rtol=1e-10)


def test_a_change_of_rank_one_has_its_closed_form():
    """B + u u^T has one eigenvalue 1 + u B^-1 u, and the others are 1."""
    second = random_result()
    u = 0.1 * second.signal
    first = dataclasses.replace(second, total=second.total + np.outer(u, u), signal=second.signal + u)
    chi2 = (u / second.sigma) @ np.linalg.solve(second.correlation, u / second.sigma)
    joint = compare(first, second).joint
    np.testing.assert_allclose(joint.eigenvalues, [1] * 32 + [1 + chi2])
    assert joint.chi_squared_change == pytest.approx(chi2 / (1 + chi2))
    assert joint.shift == pytest.approx(chi2)


def test_ratios_are_term_by_term():
    ratios = compare(random_result(amplitude=1.5), random_result()).ratios
    np.testing.assert_allclose(ratios["sva"], 1.5)
    np.testing.assert_allclose(ratios["sn"], 1)


def test_repeated_rows_are_counted_and_change_nothing():
    first, second, twice = random_result(amplitude=1.1), random_result(), [*range(33), 4, 30]
    joint = compare(first.take(twice), second.take(twice)).joint
    assert joint.left_out == 2
    np.testing.assert_allclose(joint.eigenvalues, compare(first, second).joint.eigenvalues)
    assert "leave out 2" in " ".join(describe_errors(error_report(first.take(twice), second.take(twice))))


def test_an_indefinite_reference_gives_no_eigenvalues():
    second = random_result()
    second.total[0, 1] = second.total[1, 0] = 2 * second.sigma[0] * second.sigma[1]
    assert compare(random_result(), second).joint.eigenvalues is None
    assert compare(second, random_result()).joint.chi_squared_change == np.inf


@pytest.mark.parametrize("seed", range(3))
def test_rows_are_matched_through_cuts_and_permutations(seed):
    result, generator = random_result(), np.random.default_rng(seed)
    a, b = generator.permutation(33)[:25], generator.permutation(33)[:25]
    second = result.take(b)
    scale = np.where(second.statistic == "xi", 1.3, 1) * second.scale
    without_edges = dataclasses.replace(second, scale=scale, scale_min=scale, scale_max=scale)
    in_first, in_second = shared_rows(result.take(a), without_edges)
    np.testing.assert_array_equal(a[in_first], b[in_second])
    assert set(a[in_first]) == set(a) & set(b)


def test_other_bins_are_not_matched():
    result = random_result().select(statistic="xi")
    with pytest.raises(covsis.InputError, match="share no row"):
        on_shared_rows(result, dataclasses.replace(result, scale_max=1.1 * result.scale_max))


def test_show_and_compare_draw_names_as_plain_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plots, "DPI", 40)
    result = covsis.Result(**vars(random_result())).select("xi_plus")
    covsis.save(dataclasses.replace(result, type=np.full(12, r"$\nosuch_{$")), "a$_^$.npz")
    np.savetxt("b.txt", result.total / 4)
    assert main(["show", "a$_^$.npz"]) == 0
    assert main(["compare", "a$_^$.npz", "b.txt", "--plots", "figures"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["all", "rows", "4.0000", "4.0000", "4.0000", "75.00%"] in lines
    for name in ("a$_^$_correlation.png", "a$_^$_terms.png", "figures/comparison.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    np.savetxt("b.txt", np.eye(3))
    assert main(["compare", "a$_^$.npz", "b.txt"]) == 1
    assert "A has 12 and B has 3" in capsys.readouterr().err


def test_a_pixel_shows_the_strongest_coefficient_of_its_cell():
    result = random_result()
    padded = np.pad(result.correlation, (0, 3)).reshape(9, 4, 9, 4).transpose(0, 2, 1, 3).reshape(9, 9, 16)
    strongest = np.take_along_axis(padded, np.abs(padded).argmax(axis=2)[..., None], 2)[..., 0]
    np.testing.assert_allclose(plots._pooled_correlation(result.total, np.arange(33), 4), strongest)
