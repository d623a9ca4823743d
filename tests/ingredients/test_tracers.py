"""CMB lensing, tabulated kernels and mixes of bins."""

import numpy as np
import pytest

from covsis.common.errors import Stop
from covsis.common.records.cosmology import read_universe
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import Samples
from tests.ingredients.helpers import (
    BIAS,
    GAUSSIAN,
    JOINT,
    SHEAR,
    STANDARD,
    TERMS,
    XI,
    covariance_in,
    difference,
    joint_block,
    result,
    rows_of,
    table,
)  # fmt: skip
from tests.support.pipelines import COARSE, merged, run

ELL = np.array([10.0, 100, 1000])
POINTS = {"cl": {"types": "cl_e cl_ggl cl_clustering", "ell": "10 100 1000"}}
POINTS["cl"] |= dict.fromkeys(("ell_min", "ell_max", "n_ell"))
F_SKY = 1000 / (4 * np.pi * np.degrees(1) ** 2)


@pytest.fixture
def cmb(tmp_path):
    ell = np.geomspace(2, 3000, 60)
    noise = table(tmp_path / "noise.txt", ell, 1e-7 * (1 + (ell / 500) ** 2))
    return {"cosmology": {"z_max": 1100}, "projection": {"cmb_lensing": "T", "cmb_lensing_noise_table": noise}}


def test_cmb_lensing_against_pyccl(cmb):
    """In a survey without lenses it is lens bin 1."""
    pyccl = pytest.importorskip("pyccl")
    from tests.support import ccl

    block = run(merged(SHEAR, POINTS, cmb, {"projection": {"sky": "curved"}, "terms": {"include": "gaussian ssc"}}))
    found, cosmology = covariance_in(block), ccl.cosmology(block)
    kappa, shear = (
        pyccl.CMBLensingTracer(cosmology, z_source=1089, n_samples=1000),
        ccl.shear_tracers(cosmology, block)[1],
    )
    auto, cross, own = (
        pyccl.angular_cl(cosmology, a, b, ELL) for a, b in ((kappa, kappa), (kappa, shear), (shear, shear))
    )
    kk, ks = rows_of(found, "cl_clustering", 1, 1), rows_of(found, "cl_ggl", 1, 2)
    assert found["signal"][kk] == pytest.approx(auto, rel=1e-3, abs=0)
    assert found["signal"][ks] == pytest.approx(cross, rel=1e-3, abs=0)
    auto, own = auto + 1e-7 * (1 + (ELL / 500) ** 2), own + 0.29**2 / 4 * (np.pi / 10800) ** 2
    gaussian, modes = found["total"] - found["ssc"], (2 * ELL + 1) * F_SKY
    assert gaussian[kk, kk] == pytest.approx(2 * auto**2 / modes, rel=2e-3, abs=0)
    assert gaussian[ks, ks] == pytest.approx((auto * own + cross**2) / modes, rel=2e-3, abs=0)
    assert gaussian[kk, ks] == pytest.approx(2 * auto * cross / modes, rel=2e-3, abs=0)


def test_cmb_lensing_beyond_the_tables(cmb):
    ini = merged(JOINT, POINTS, cmb, {"projection": {"limber": "F"}, "survey": {"pixel_window_nside": 1024}})
    whole, short = result(ini, values=BIAS), merged(ini, GAUSSIAN, {"cosmology": {"z_max": 6.2}})
    with pytest.raises(Stop, match="z = 1089, and they end at 6.2. Set .cosmology. z_max = 1100"):
        run(short, BIAS)
    grown, cut = (
        result(short, {"projection": {"extrapolation_cmb_lensing": name}}, values=BIAS)
        for name in ("linear_growth", "zero")
    )
    rows = rows_of(whole, "cl_clustering", 3, 3)
    assert grown["signal"][rows] == pytest.approx(whole["signal"][rows], rel=5e-3, abs=0)
    assert cut["signal"][rows[-1]] < 0.95 * whole["signal"][rows[-1]]
    assert difference(grown, whole, ["sva", "mix", "sn"]) < 1e-2


def test_a_short_response_does_not_reach_the_cmb(cmb, tmp_path):
    path = table(tmp_path / "r.txt", np.linspace(0, 3, 5)[:, None], np.geomspace(1e-3, 10, 9), 0, 0, 1.0)
    with pytest.raises(Stop, match="ends at z = 3, but a radial kernel needs it to 10"):
        run(merged(SHEAR, cmb, {"halo_model": {"response_table": path}, "terms": {"include": "ssc"}}))


@pytest.mark.parametrize("limber", ["T", "F"])
def test_tabulated_kernels_are_the_tracers_that_they_copy(tmp_path, limber):
    """A new source copies source 2, and a new lens copies lens 1 with its bias, which has no local mean."""
    block = joint_block()
    kernels, lens = Kernels.read(block), Samples.read(block).lenses[0]
    z = np.concatenate([[0], kernels.z, [kernels.z[-1] + 1e-3]])
    files = {"source_kernel_table": table(tmp_path / "s.txt", z, np.pad(kernels.matter[1], 1)), "limber": limber}
    files["lens_kernel_table"] = table(tmp_path / "l.txt", lens.z, 1.2 * lens.n / read_universe(block).dchi_dz(lens.z))
    with pytest.raises(Stop, match="lens_kernel_table: .* still has .* extrapolation_lens_kernel"):
        run(merged(JOINT, GAUSSIAN, {"projection": files}), BIAS)
    found = result(JOINT, POINTS, STANDARD, {"projection": files | {"extrapolation_lens_kernel": "zero"}}, values=BIAS)
    for kind, old, new in (("cl_e", (2, 2), (2, 3)), ("cl_ggl", (1, 2), (3, 3)), ("cl_clustering", (1, 1), (3, 3))):
        old, new = rows_of(found, kind, *old), rows_of(found, kind, *new)
        assert found["signal"][new] == pytest.approx(found["signal"][old], rel=2e-3, abs=0)
        assert found["ng"][new, new] == pytest.approx(found["ng"][old, old], rel=5e-3, abs=0)
        assert not found["sn"][new].any()


def test_a_kernel_can_stand_in_for_a_bin(tmp_path):
    block = joint_block()
    lens = Samples.read(block).lenses[1]
    path = table(tmp_path / "l.txt", lens.z, 2 * lens.n / read_universe(block).dchi_dz(lens.z))
    options = {"lens_kernel_table": path, "lens_kernel_bins": 2, "extrapolation_lens_kernel": "zero"}
    found = result(JOINT, GAUSSIAN, {"projection": options}, values={"bias_lens": {"b1": 1.2, "b2": 0.85}})
    assert difference(covariance_in(block), found) < 1e-8
    with pytest.raises(Stop, match="lens_kernel_bins leaves a gap"):
        run(merged(JOINT, GAUSSIAN, {"projection": options | {"lens_kernel_bins": 4}}), BIAS)


FOUR = {"source_photoz_scatter": None, "source_z_edges": "0.2 0.5 0.8 1.1 2", "source_n_eff": "1 2 3 4"}
FOUR |= {"source_sigma_e": "0.3 0.28 0.26 0.24", "source_sigma_m": "0.01 0.02 0.01 0.03"}


def test_bnt_nulls_the_kernels_in_front():
    block = run(merged(SHEAR, GAUSSIAN, {"survey": FOUR, "projection": {"bnt": "T"}}))
    kernels, matrix = Kernels.read(block), Spectra.read(block).mixing
    mixed = matrix @ kernels.matter
    assert matrix[:2] == pytest.approx(np.array([[1, 0, 0, 0], [-1, 1, 0, 0]]))
    for row, nearest in ((2, 0.2), (3, 0.5)):
        assert np.abs(mixed[row, kernels.z < nearest - 0.01]).max() < 1e-12 * mixed[row].max()
        assert np.count_nonzero(matrix[row]) == 3


def test_mixes_are_an_explicit_transform_of_every_term(tmp_path):
    statistics = {"filters": {"statistics": "cl xi"}, "terms": {"include": "gaussian ng ssc mult"}, "survey": FOUR}
    ini, lenses = merged(JOINT, XI, COARSE, statistics), np.array([[1, 0.5], [-0.3, 2]])
    np.savetxt(tmp_path / "lenses.txt", lenses)
    block = run(merged(ini, {"projection": {"bnt": "T", "lens_mixing_table": tmp_path / "lenses.txt"}}), BIAS)
    found, plain, sources = covariance_in(block), result(ini, values=BIAS), Spectra.read(block).mixing[:4, :4]
    legs = {"cl_ggl": (lenses, sources), "cl_clustering": (lenses, lenses)}
    labels = list(zip(plain["type"], plain["bin1"], plain["bin2"], plain["index"], strict=True))
    jacobian = np.zeros((len(labels), len(labels)))
    for row, (kind, a, b, index) in enumerate(labels):
        left, right = legs.get(kind, (sources, sources))
        for i, j in np.ndindex(len(left), len(right)):
            pair = (i + 1, j + 1) if kind == "cl_ggl" else sorted((i + 1, j + 1))
            jacobian[row, labels.index((kind, *pair, index))] += left[a - 1, i] * right[b - 1, j]
    expected = {term: jacobian @ plain[term] @ jacobian.T for term in (*TERMS, "mult", "total")}
    assert difference(found, expected, list(expected)) < 1e-6
    assert found["signal"] == pytest.approx(jacobian @ plain["signal"], rel=1e-9, abs=1e-19)
    noise = sources**2 @ (np.array([0.3, 0.28, 0.26, 0.24]) ** 2 / [1, 2, 3, 4])
    first, last = rows_of(found, "xi_plus", 1, 1), rows_of(found, "xi_plus", 4, 4)
    assert found["sn"][last, last] / found["sn"][first, first] == pytest.approx((noise[3] / noise[0]) ** 2)


def test_bad_mixes(tmp_path):
    for rows, message in (([[1, 0, 0]], "is 1 x 3. It needs 2 x 2"), ([[1, 1], [0, 0]], "only zeros in row 2")):
        np.savetxt(tmp_path / "m.txt", rows)
        with pytest.raises(Stop, match=message):
            run(merged(SHEAR, GAUSSIAN, {"projection": {"source_mixing_table": tmp_path / "m.txt"}}))
    z = np.linspace(0.1, 1, 10)
    nz = {"source_nz": table(tmp_path / "nz.txt", z, z, 1 / z)} | dict.fromkeys(("source_parent", "source_z_edges"))
    with pytest.raises(Stop, match="in order of distance"):
        run(merged(SHEAR, GAUSSIAN, {"survey": nz | {"source_photoz_scatter": None}, "projection": {"bnt": "T"}}))
