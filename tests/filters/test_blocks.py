"""Each way to add a block, against sums that are written out, on rows that are cut and permuted."""

import numpy as np
import pytest

from covsis.filters.rows import blocks
from covsis.filters.rows.blocks import MatrixSum, sum_of

PAIRS, FILTERS, KEPT = 12, 13, 140


@pytest.fixture(autouse=True, params=["1", "3"])
def small_pieces_on_threads(request, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", request.param)
    monkeypatch.setattr(blocks, "CHUNK", 1000)
    monkeypatch.setattr(blocks, "STRIP", 20)


def assert_builds(full, add):
    """`full[p, f, q, g]` is symmetric. `add(total, rows, mine, theirs)` adds the block of two slices of the pairs."""
    kept = np.random.default_rng(0).permutation(PAIRS * FILTERS)[:KEPT]
    position = np.full(PAIRS * FILTERS, -1)
    position[kept] = np.arange(KEPT)
    total, rows, first, second = MatrixSum(KEPT), position.reshape(PAIRS, FILTERS), slice(0, 7), slice(7, None)
    for mine, theirs in ((first, first), (first, second), (second, second)):
        add(total, (rows[mine], rows[theirs], mine is theirs), mine, theirs)
    matrix = total.finished()
    assert (matrix == matrix.T).all()
    np.testing.assert_allclose(matrix, full.reshape(len(position), -1)[np.ix_(kept, kept)], atol=1e-12)


def test_given_values():
    full = np.random.default_rng(1).normal(size=(PAIRS, FILTERS, PAIRS, FILTERS))
    full += full.transpose(2, 3, 0, 1).copy()

    def add(total, place, mine, theirs):
        total.add(*place[:2], full[mine, :, theirs].swapaxes(1, 2), place[2])

    assert_builds(full, add)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_weighted_gram_matrix(spread):
    rng = np.random.default_rng(2)
    factor, weight = rng.normal(size=(PAIRS, FILTERS, 4)), 1 + spread * rng.normal(size=(PAIRS, PAIRS))
    weight = weight + weight.T

    def add(total, place, mine, theirs):
        total.add_gram(*place, factor[mine], factor[theirs], weight[mine, theirs])

    assert_builds(np.einsum("pfx,qgx,pq->pfqg", factor, factor, weight), add)


def test_separable_blocks_of_some_pairs():
    rng = np.random.default_rng(3)
    shapes, weights = rng.normal(size=(4, FILTERS, FILTERS)), rng.normal(size=(PAIRS, PAIRS, 4))
    shapes, weights = shapes + shapes.swapaxes(1, 2), weights + weights.swapaxes(0, 1)
    wanted = weights[..., 0] > 0

    def add(total, place, mine, theirs):
        total.add_separable(*place, wanted[mine, theirs], lambda p, q: weights[mine, theirs][p, q], shapes)

    assert_builds(np.einsum("pq,pqx,xfg->pfqg", wanted, weights, shapes), add)


def test_the_sum_of_whole_matrices():
    matrices = np.random.default_rng(4).normal(size=(3, 101, 101))
    np.testing.assert_allclose(sum_of(list(matrices)), matrices.sum(axis=0), atol=1e-14)
