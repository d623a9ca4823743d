"""`cosmosis --mpi` on two ranks."""

import shutil

import numpy as np
import pytest

from tests.likelihood import toy
from tests.likelihood.stand_ins.toy_filters import toy_covariance
from tests.likelihood.test_recorded import MODES, PRIOR_WIDTH, chi2_and_log_det, des, des_ini  # noqa: F401
from tests.support.pipelines import ROOT, needs_shared

pytest.importorskip("mpi4py")
pytestmark = pytest.mark.skipif(not shutil.which("mpirun"), reason="needs Open MPI")

ANYWHERE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
EMCEE = {"emcee": {"walkers": 8, "samples": 3, "nsteps": 3}, "pipeline": {"extra_output": "toy/rank"}}


def on_two_ranks(path):
    return toy.command(path, "mpirun", "-n", "2", arguments=["--mpi"], PYTHONPATH=str(ROOT), **ANYWHERE)


def assert_chain_used(folder, covariance):
    chain = np.loadtxt(folder / "chain.txt")
    assert set(chain[:, 3]) == {0, 1}
    np.testing.assert_allclose(-2 * (chain[:, 5] - chain[:, 4]), [toy.chi2(row[:3], covariance) for row in chain])
    return chain


def test_emcee_starts_at_the_peak_with_its_matrix_on_every_rank(tmp_path):
    result = on_two_ranks(toy.toy_ini(tmp_path, EMCEE | {"runtime": {"sampler": "iterate_covariance emcee"}}))
    assert result.returncode == 0, result.stderr
    rounds = toy.history(tmp_path)
    chain = assert_chain_used(tmp_path, toy_covariance(*rounds[-1, 1:4]))
    assert np.median(chain[:, 5]) > rounds[-1, 5] - 6
    toy.sample(toy.toy_ini(tmp_path))
    np.testing.assert_allclose(rounds, toy.history(tmp_path))


@needs_shared
@pytest.mark.long
def test_the_library_likelihood_marginalises_our_matrix_on_every_rank(tmp_path, des):  # noqa: F811
    chain = {
        "runtime": {"sampler": "iterate_covariance emcee"},
        "pipeline": {"extra_output": "data_vector/2pt_chi2 replay/rank"},
        "output": {"filename": tmp_path / "chain.txt", "format": "text"},
    }
    result = on_two_ranks(des_ini(tmp_path, des, MODES["by pair"] | {"sigma_a": PRIOR_WIDTH}, EMCEE, chain))
    assert result.returncode == 0, result.stderr
    rows, matrix = np.loadtxt(tmp_path / "chain.txt"), np.load(tmp_path / "fit.npz")["total"]
    assert set(rows[:, 3]) == {0, 1}
    expected = [chi2_and_log_det(des, "by pair", matrix, *row[:2])[0] for row in rows]
    np.testing.assert_allclose(rows[:, 2], expected, rtol=1e-6)


def test_a_fixed_covariance_is_the_same_on_every_rank(tmp_path):
    ini = toy.merged(EMCEE, {"runtime": {"sampler": "emcee"}, "emcee": {"random_start": "T"}})
    result = on_two_ranks(toy.toy_ini(tmp_path, ini))
    assert result.returncode == 0, result.stderr
    assert_chain_used(tmp_path, toy_covariance(*toy.START))
    np.testing.assert_allclose(np.load(tmp_path / "fit.npz")["total"], toy_covariance(*toy.START))


@pytest.mark.parametrize(
    ("ini", "message"),
    [
        ({"toy": {"fail_on_rank": 1}}, "told to fail"),
        ({"iterate_covariance": {"max_rounds": 1}}, "did not converge"),
    ],
)
def test_an_error_on_one_rank_ends_the_other(tmp_path, ini, message):
    result = on_two_ranks(toy.toy_ini(tmp_path, ini))
    assert result.returncode != 0 and message in result.stderr
