"""How a table of P(k) goes on past its ends."""

import numpy as np
import pytest

from covsis.common.physics.universe import END_STEP, Power

OUTSIDE = np.array([-9.0, 7.0])


def parabola(count):
    ln_k = np.linspace(-4, 2, count)
    return Power(np.arange(4.0), ln_k, np.tile(-0.3 * ln_k**2, (4, 1)))


def expected(step):
    return -0.3 * np.array([16, 4]) - 0.3 * np.array([-8 + step, 4 - step]) * [-5, 5]


@pytest.mark.parametrize("count", [250, 451, 2000])
def test_all_fine_tables_go_on_in_the_same_way(count):
    assert parabola(count).log(np.ones(1), OUTSIDE)[0] == pytest.approx(expected(END_STEP), rel=1e-9)


def test_a_coarse_table_goes_on_through_its_last_two_nodes():
    assert parabola(13).log(np.ones(1), OUTSIDE)[0] == pytest.approx(expected(0.5), rel=1e-9)
