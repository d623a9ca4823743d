"""Statistics from tables of R or W."""

import numpy as np
import pytest

from covsis.common.arrays import ARCMIN
from covsis.common.errors import Stop
from covsis.common.records.result import Theory
from covsis.filters.statistics.cosebis import cosebis_filters
from tests.ingredients.helpers import BIAS, GAUSSIAN, JOINT, SHEAR, difference, result, table, with_module
from tests.support.pipelines import SHARED, STAGES, merged, needs_shared, run

THETA, ELL = np.geomspace(0.01, 120, 300), np.geomspace(1, 6000, 400)
WIDTHS = np.array([[5.0], [15.0]]) * ARCMIN
GAUSSIAN_R = np.exp(-((THETA * ARCMIN / WIDTHS) ** 2) / 2) / WIDTHS**2
GAUSSIAN_W = np.exp(-((ELL * WIDTHS) ** 2) / 2)


def custom(probe, **options):
    return {"filters": {"statistics": "own"}, "own": {"types": "custom", "probe": probe, **options}}


def test_top_hats_with_jumps_are_gamma_t(tmp_path):
    theta, heights = np.array([5, 20, 20, 60.0]), 2 / np.diff((np.array([5, 20, 60]) * ARCMIN) ** 2)
    path = table(tmp_path / "r.txt", theta, heights[0] * np.array([1, 1, 0, 0]), heights[1] * np.array([0, 0, 1, 1]))
    found = result(JOINT, custom("ggl", r=path), values=BIAS)
    expected = result(
        JOINT, {"filters": {"statistics": "t"}, "t": {"types": "gamma_t", "theta_edges": "5 20 60"}}, values=BIAS
    )
    assert difference(found, expected) < 1e-6


def test_r_alone_and_w_alone_give_one_covariance(tmp_path):
    """A Gaussian is its own transform."""
    r, w = table(tmp_path / "r.txt", THETA, *GAUSSIAN_R), table(tmp_path / "w.txt", ELL, *GAUSSIAN_W)
    from_r, from_w = (result(JOINT, custom("clustering", **own), values=BIAS) for own in ({"r": r, "w": w}, {"w": w}))
    assert from_w["signal"] == pytest.approx(from_r["signal"], rel=1e-3, abs=1e-12)
    assert difference(from_w, from_r) < 2e-3


def test_w_alone_on_xi_plus_needs_its_b_modes(tmp_path):
    r, w = table(tmp_path / "r.txt", THETA, *GAUSSIAN_R), table(tmp_path / "w.txt", ELL, *GAUSSIAN_W)
    from_r, both, only_e = (
        result(SHEAR, GAUSSIAN, custom("shear", **own))
        for own in ({"r_plus": r, "w_b": w}, {"w": w, "w_b": w}, {"w": w})
    )
    assert difference(both, from_r) < 1e-3
    assert only_e["sn"] == pytest.approx(both["sn"] / 2, rel=1e-10, abs=0)


def test_cosebis_through_the_datablock():
    theta = np.geomspace(2, 100, 400)
    plus, minus = (profile.values(theta * ARCMIN) for _, profile in cosebis_filters(2, 100, 3, 1).parts.values())

    def write(block):
        for name, value in {"theta": theta, "r_plus": plus, "r_minus": minus}.items():
            block["my_filters", name] = value

    ini, modules = with_module(write, "survey")
    sections = custom("shear", datablock_section="my_filters") | {"filters": {"statistics": "own b"}}
    sections["b"] = sections["own"] | {"r_minus_sign": -1}
    ours = {"types": "cosebis_e cosebis_b", "theta_min": 2, "theta_max": 100, "n_modes": 3}
    expected = result(SHEAR, GAUSSIAN, {"filters": {"statistics": "c"}, "c": ours})
    assert difference(result(SHEAR, GAUSSIAN, ini, sections, modules=modules), expected, ["total"]) < 1e-5


def test_a_type_beside_filters_from_the_datablock_keeps_its_rows():
    def write(block):
        block["my_filters", "theta"], block["my_filters", "r_plus"] = THETA, np.array(GAUSSIAN_R)

    ini, modules = with_module(write, "survey")
    sections = custom("shear", datablock_section="my_filters")
    sections["own"] |= {"types": "cl_e custom", "ell": "100 200"}
    found = Theory.read(run(merged(SHEAR, GAUSSIAN, ini, sections), modules=modules))
    assert list(dict.fromkeys(found.type)) == ["cl_e", "custom"]


@needs_shared
def test_published_cosebis_tables_give_our_covariance(tmp_path):
    with np.load(SHARED / "data/other/cosebis/filters_0.5-250.npz") as tables:
        for name, axis, key in (("r_plus", "theta", "Tp"), ("r_minus", "theta", "Tm"), ("w", "ell", "W")):
            np.savez(tmp_path / f"{name}.npz", **{axis: tables[axis], name[0]: tables[key]})
    found = result(SHEAR, custom("shear", **{name: tmp_path / f"{name}.npz" for name in ("r_plus", "r_minus", "w")}))
    ours = {"types": "cosebis_e", "theta_min": 0.5, "theta_max": 250, "n_modes": 5}
    assert difference(found, result(SHEAR, {"filters": {"statistics": "c"}, "c": ours}), ["total"]) < 5e-3


@pytest.mark.parametrize(
    ("probe", "tables", "message"),
    [
        ("clustering", {"r": (THETA, *GAUSSIAN_R), "w": (ELL, *2 * GAUSSIAN_W)}, "mode 1 .* on average 2 times it"),
        ("ggl", {"r": (THETA, *GAUSSIAN_R), "w": (ELL, *GAUSSIAN_W)}, "differs by"),
        ("ggl", {"r": (THETA, *GAUSSIAN_R), "w": (ELL, GAUSSIAN_W[0])}, "r has 2, w has 1 modes"),
        ("shear", {"r": (THETA, *GAUSSIAN_R)}, "takes its filters from r_plus, r_minus, w, w_b"),
        ("ggl", {"r": (THETA * ARCMIN, *GAUSSIAN_R)}, "Give theta in arcmin"),
        ("ggl", {"r": (THETA, 0)}, "mode 1 is zero throughout"),
        ("ggl", {"w": (ELL[:300], GAUSSIAN_W[0, :300])}, "has not died away at l = 678"),
        ("ggl", {"w": (ELL[200:], GAUSSIAN_W[0, 200:])}, "has not died away at l = 78"),
        ("ggl", {"w": (np.log(ELL), GAUSSIAN_W[0])}, "Give l, not its logarithm"),
    ],
)
def test_bad_filters_stop_at_set_up(tmp_path, probe, tables, message):
    files = {name: table(tmp_path / f"{name}.txt", *columns) for name, columns in tables.items()}
    with pytest.raises(Stop, match=message):
        run(merged(JOINT, GAUSSIAN, custom(probe, **files)), BIAS, STAGES.split()[-1])


def test_a_window_may_be_cut_off_on_request(tmp_path):
    """W = 2 pi / Int l dl over a band is the mean of C over it."""
    path = table(tmp_path / "w.txt", np.array([1000.0, 2000]), 4 * np.pi / (2000**2 - 1000**2))
    found = result(SHEAR, custom("shear", w=path, extrapolation="zero"))
    assert difference(found, result(SHEAR, {"cl": {"ell_min": 1000, "ell_max": 2000, "n_ell": 1}})) < 3e-3
