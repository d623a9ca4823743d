"""Angular spectra, noise spectra and ready terms from tables."""

import dataclasses

import numpy as np
import pytest
from scipy.special import j1

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.errors import Stop
from covsis.common.records.projection import Spectra
from tests.ingredients.helpers import (
    BIAS,
    GAUSSIAN,
    JOINT,
    SHEAR,
    XI,
    covariance_in,
    difference,
    joint_block,
    result,
    rows_of,
    table,
    with_module,
)  # fmt: skip
from tests.support.pipelines import merged, run

AREA = 1000 * DEG2
WHITE = 0.27**2 / 3 * ARCMIN**2
EDGES = np.ceil(np.geomspace(30, 3000, 5).round(6))


def binned(values):
    """The mean of `values(l)` in each bin, and the variance that it gives as an auto-spectrum with no noise."""
    bins = [np.arange(low, high) for low, high in zip(EDGES[:-1], EDGES[1:], strict=True)]
    means = [np.average(values(ell), weights=2 * ell + 1) for ell in bins]
    squares = [(2 * ell + 1) @ values(ell) ** 2 / np.sum(2 * ell + 1) ** 2 for ell in bins]
    return np.array(means), 8 * np.pi / AREA * np.array(squares)


def xi_plus_filters(ell):
    edges = np.geomspace(5, 80, 4)[:, None] * ARCMIN
    return 2 * np.diff(edges * j1(ell * edges), axis=0) / ell / np.diff(edges**2, axis=0)


def test_one_pair_from_a_coarse_table_leaves_the_rest(tmp_path):
    ell = np.geomspace(30, 3000, 5)
    found = result(
        JOINT, {"projection": {"ggl_cl_table": table(tmp_path / "c.txt", ell, 2, 1, 1e-7 / ell)}}, values=BIAS
    )
    usual, rows = covariance_in(joint_block()), rows_of(found, "cl_ggl", 2, 1)
    assert found["signal"][rows] == pytest.approx(binned(lambda ell: 1e-7 / ell)[0], rel=1e-3, abs=0)
    assert np.delete(found["signal"], rows) == pytest.approx(np.delete(usual["signal"], rows), rel=1e-4, abs=1e-16)


def test_b_modes_from_a_table_are_the_signal_and_the_sample_variance_of_cl_b(tmp_path):
    ell = np.geomspace(30, 3000, 5)
    options = {"shear_cl_bb_table": table(tmp_path / "b.txt", ell, 1, 1, 1e-7 / ell)}
    found = result(SHEAR, GAUSSIAN, {"cl": {"types": "cl_b"}, "projection": options})
    rows, (mean, variance) = rows_of(found, "cl_b", 1, 1), binned(lambda ell: 1e-7 / ell)
    assert found["signal"][rows] == pytest.approx(mean, rel=1e-3, abs=0)
    assert found["sva"].diagonal()[rows] == pytest.approx(variance, rel=2e-3, abs=0)
    assert not np.delete(found["signal"], rows).any()


def test_a_band_limited_spectrum_with_a_narrow_feature(tmp_path):
    def spectrum(ell):
        return 1e-8 * (1 + 3 * np.exp(-(((ell - 500) / 8) ** 2))) * (ell <= 1500) * (ell >= 50)

    ell = np.arange(50, 1501)
    options = {"shear_cl_table": table(tmp_path / "c.txt", ell, 1, 1, spectrum(ell))}
    ini = merged(SHEAR, GAUSSIAN, {"cl": {"pairs": "1-1"}})
    with pytest.raises(Stop, match="covers l = 50 to 1500, but the statistics need 30 to 2999.*extrapolation_shear_cl"):
        run(merged(ini, {"projection": options}))
    found = result(ini, {"projection": options | {"extrapolation_shear_cl": "zero"}})
    assert found["signal"] == pytest.approx(binned(spectrum)[0], rel=5e-4, abs=0)
    assert found["sva"].diagonal() == pytest.approx(binned(spectrum)[1], rel=1e-3, abs=0)


def test_scale_cuts_shorten_what_a_table_must_cover(tmp_path):
    ell = np.geomspace(2, 3000, 9)
    ini = merged(SHEAR, GAUSSIAN, XI, {"xi": {"pairs": "1-1", "types": "xi_plus"}})
    ini["projection"] = {"shear_cl_table": table(tmp_path / "c.txt", ell, 1, 1, 1e-6 / ell)}
    with pytest.raises(Stop, match="the statistics need 2 to 6876"):
        run(ini)
    assert len(result(ini, {"xi": {"scale_range_xi_plus": "12 100"}})["signal"]) == 2


def test_coloured_noise_in_real_space_against_brute_force(tmp_path):
    def noise(ell):
        return WHITE * (1 + 4 / (1 + (ell / 300) ** 2))

    ell = np.geomspace(1, 1e5, 200)
    options = {"shear_noise_table": table(tmp_path / "n.txt", ell, 1, 1, noise(ell))}
    ini = merged(SHEAR, GAUSSIAN, XI, {"xi": {"types": "xi_plus", "pairs": "1-1"}})
    found, white = result(ini, {"projection": options}), result(ini)
    ell = np.arange(1.25, 5e4, 0.5)
    filters = xi_plus_filters(ell)
    added = 4 / AREA * (filters * (noise(ell) ** 2 - WHITE**2) * ell * 0.5 / (2 * np.pi)) @ filters.T
    assert difference(found, {"sn": white["sn"] + added, "total": white["total"]}) < 1e-3


def test_spectra_through_the_datablock():
    """As a table before the stage, and as the record after it."""
    usual = Spectra.read(joint_block())

    def before(block):
        for name, value in {"ell": usual.ell, "bin1": 2, "bin2": 2, "cl": 2 * usual.cl[3, 3]}.items():
            block["covsis_clustering_cl_table", name] = value

    def after(block):
        cl = usual.cl.copy()
        cl[3, 3] *= 2
        dataclasses.replace(Spectra.read(block), cl=cl).write(block)

    pipelines = with_module(before, "halo_model"), with_module(after, "projection")
    first, second = (result(JOINT, GAUSSIAN, ini, values=BIAS, modules=modules) for ini, modules in pipelines)
    rows = rows_of(first, "cl_clustering", 2, 2)
    assert first["sva"][rows, rows] == pytest.approx(
        4 * joint_block()["covariance", "sva"][rows, rows], rel=1e-10, abs=0
    )
    assert difference(first, second) < 1e-10


def shape(ell):
    return 1e-10 / (1 + ell / 100) ** 1.5


def test_a_ready_term_is_only_mapped(tmp_path):
    """A matrix u(l) u(l') maps to the outer product of the statistic of u. Rows that are cut need no table."""
    ell = np.geomspace(1, 2e4, 30)
    path = table(tmp_path / "ssc.txt", ell[:, None], ell, 1, 1, 1, 1, np.outer(shape(ell), shape(ell)))
    ini = merged(
        SHEAR, GAUSSIAN, XI, {"filters": {"statistics": "cl xi", "ssc_table": path}, "xi": {"types": "xi_plus"}}
    )
    with pytest.raises(Stop, match=r"\(i j m n = 1 1 1 2\) is missing. Give that block, or add ssc"):
        run(ini)
    found = result(ini, {"cl": {"pairs": "1-1"}, "xi": {"pairs": "1-1"}})
    ell = np.arange(1.25, 2e5, 0.5)
    mapped = np.append(binned(shape)[0], xi_plus_filters(ell) @ (shape(ell) * ell * 0.5 / (2 * np.pi)))
    assert found["ssc"] == pytest.approx(np.outer(mapped, mapped), rel=1e-3, abs=0)
    assert found["total"] == pytest.approx(sum(found[term] for term in ("sva", "mix", "sn", "ssc")), rel=1e-10, abs=0)


def test_one_block_of_a_term_stands_in_for_its_own(tmp_path):
    """Tracer 3 is lens 1. The block is given transposed, and is not symmetric."""
    ell = np.geomspace(100, 3000, 12)
    path = table(
        tmp_path / "ng.txt", ell[:, None], ell, 3, 2, 1, 1, 1e-2 * np.outer(shape(ell), 1e-10 * (ell / 100) ** -1)
    )
    with pytest.raises(Stop, match="covers ell1 = 100 to 3000, but 30 to 2999 is needed"):
        run(merged(JOINT, {"filters": {"ng_table": path}}), BIAS)
    found = result(JOINT, {"filters": {"ng_table": path, "extrapolation_ng": "power_law"}}, values=BIAS)
    expected = joint_block()["covariance", "ng"]
    rows, columns = rows_of(found, "cl_ggl", 1, 2), rows_of(found, "cl_e", 1, 1)
    block = 1e-2 * np.outer(binned(shape)[0], binned(lambda ell: 1e-8 / ell)[0])
    assert found["ng"][np.ix_(rows[1:], columns)] == pytest.approx(block[1:], rel=2e-3, abs=0)
    for own in (np.ix_(rows, columns), np.ix_(columns, rows)):
        expected[own] = found["ng"][own]
    assert found["ng"] == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("option", "columns", "message"),
    [
        ("shear_cl_table", ([2, 4000], 0, 0, 1.0), "names source bin 0. There are 2, counted from 1"),
        ("shear_cl_table", ([2, 4000], 1, 1, -1.0), "negative at l = 2"),
        ("shear_cl_table", ([2, 4000], [[1], [2]], [[2], [1]], [[1.0], [2.0]]), "differs from the same table"),
        ("shear_cl_table", ([2, 4000], 1.0), "there are 2 columns. It needs these: ell bin1 bin2 cl"),
        ("shear_cl_table", (np.arange(4000), 1, 1, 1 + np.arange(4000) % 2), "is rough, and 500 nodes miss it"),
        ("cmb_lensing_noise_table", ([2, 4000], 1.0), "needs cmb_lensing = T"),
    ],
)
def test_bad_tables_are_named(tmp_path, option, columns, message):
    with pytest.raises(Stop, match=message):
        run(merged(SHEAR, GAUSSIAN, {"projection": {option: table(tmp_path / "t.txt", *columns)}}))
