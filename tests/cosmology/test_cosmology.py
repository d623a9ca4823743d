import camb
import numpy as np
import pytest
from scipy.integrate import quad, simpson
from scipy.interpolate import CubicSpline

from covsis.common.errors import ImpossiblePoint, Stop
from covsis.common.numerics.accuracy import Accuracy
from covsis.cosmology import parameters
from covsis.cosmology.boltzmann import Solver, redshift_nodes
from covsis.cosmology.options import CosmologyOptions
from tests.support.pipelines import COSMOLOGY, build, run

SECTION = "cosmological_parameters"
QUICK = {"cosmology": {"nonlinear": "takahashi", "k_max": 2, "z_max": 1}}
EXOTIC = {"omega_k": 0.05, "w": -0.9, "wa": -0.3, "mnu": 0.15, "sigma_8": None, "s_8": 0.77, "omega_m": 0.33}


@pytest.fixture(scope="module")
def exotic():
    return run(QUICK, {SECTION: EXOTIC}, "cosmology", camb=True)


@pytest.fixture
def solves(monkeypatch):
    calls, original = [], camb.get_transfer_functions
    monkeypatch.setattr(camb, "get_transfer_functions", lambda p: calls.append(p) or original(p))
    return calls


def test_the_linear_spectrum_has_the_amplitude_asked_for(exotic):
    z, k, power = exotic.get_grid("matter_power_lin", "z", "k_h", "p_k")
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    sigma_8 = np.sqrt(simpson(k**3 * power * window**2, x=np.log(k)) / (2 * np.pi**2))
    assert sigma_8[0] == pytest.approx(0.77 / np.sqrt(0.33 / 0.3), rel=3e-4)
    assert exotic[SECTION, "sigma_8"] == pytest.approx(0.77 / np.sqrt(0.33 / 0.3), rel=1e-6)
    assert exotic["growth_parameters", "d_z"] == pytest.approx(sigma_8 / sigma_8[0], rel=1e-4)
    assert (z[0], z[-1]) == (0, 1) and np.diff(np.log(k)).max() < 0.025 and k[-1] == pytest.approx(2 / 0.7)


def test_distances_follow_the_friedmann_equation(exotic):
    def expansion(z):
        dark_energy = 0.62 * (1 + z) ** (3 * (1 - 0.9 - 0.3)) * np.exp(0.9 * z / (1 + z))
        return np.sqrt(0.33 * (1 + z) ** 3 + 0.05 * (1 + z) ** 2 + dark_energy)

    hubble_distance = 2997.92458 / 0.7
    chi = quad(lambda z: 1 / expansion(z), 0, 1)[0]
    transverse = hubble_distance * np.sinh(np.sqrt(0.05) * chi) / np.sqrt(0.05)
    found = [exotic["distances", name][-1] for name in ("d_c", "d_m", "d_a", "d_l", "h")]
    expected = [hubble_distance * chi, transverse, transverse / 2, transverse * 2, expansion(1) / hubble_distance]
    assert found == pytest.approx(expected, rel=2e-4)
    assert exotic["distances", "zstar"] == pytest.approx(1090, rel=0.01)


def test_omega_m_includes_the_neutrinos(exotic):
    assert exotic[SECTION, "omnuh2"] == pytest.approx(0.15 / 93.1, rel=2e-3)
    assert sum(exotic[SECTION, f"omega_{name}"] for name in ("b", "c", "nu")) == pytest.approx(0.33)
    assert exotic[SECTION, "omega_lambda"] == pytest.approx(0.62)


def test_one_solve_serves_every_amplitude_and_matches_a_plain_camb_run(solves):
    solver = Solver(CosmologyOptions("mead2016", k_max=2, z_max=0.3), Accuracy())
    values = parameters.with_defaults(COSMOLOGY)
    first = solver.solve(values, {})
    assert solver.solve(dict(values), {}) is first
    found = solver.solve(values | {"sigma_8": 0.95, "n_s": 0.9}, {"a": 2.3, "eta0": 0.7})
    assert len(solves) == 1

    plain = camb.set_params(
        **{"H0": 70, "ombh2": 0.05 * 0.49, "omch2": 0.25 * 0.49, "mnu": 0, "tau": 0.054, "WantCls": False},
        **{"As": found.parameters["a_s"], "ns": 0.9, "redshifts": [0.3, 0], "kmax": 2, "NonLinear": "NonLinear_pk"},
        **{"halofit_version": "mead2016", "HMCode_A_baryon": 2.3, "HMCode_eta_baryon": 0.7},
    )
    results = camb.get_results(plain)
    k, _, power = results.get_nonlinear_matter_power_spectrum()
    inside = k < found.k_h[-1]
    assert results.get_sigma8_0() == pytest.approx(0.95, rel=1e-5)
    assert CubicSpline(found.k_h, found.nonlinear[[0, -1]], axis=1)(k[inside]) == pytest.approx(power[:, inside], 5e-4)


def test_a_frozen_ratio_takes_the_place_of_cambs_integral_of_sigma_8():
    solver = Solver(CosmologyOptions("linear", k_max=2, z_max=0.3), Accuracy())
    values = parameters.with_defaults(COSMOLOGY)
    first = solver.solve(values, {})
    assert first.sigma_8_ratio == pytest.approx(1, abs=5e-4) and solver.solve(values, {}, first.sigma_8_ratio) is first
    np.testing.assert_allclose(solver.solve(values, {}, 2 * first.sigma_8_ratio).linear, first.linear / 4, rtol=1e-5)
    np.testing.assert_array_equal(solver.solve(values, {}).linear, first.linear)


def test_physical_densities_give_the_same_background():
    plain = parameters.background_of(parameters.with_defaults(COSMOLOGY | {"omega_k": 0.01}), 0.001)
    for matter in ("ommh2", "omega_c", "omch2"):
        given = {name: plain.derived()[name] for name in ("hubble", "ombh2", matter, "omega_lambda", "neff")}
        assert vars(parameters.background_of(parameters.with_defaults(given), 0.001)) == pytest.approx(vars(plain))


@pytest.mark.parametrize("z_max", [0.1, 6.2, 19, 21, 1100])
def test_redshift_nodes_span_the_range(z_max):
    z = redshift_nodes(z_max, 0.064)
    steps = np.diff(np.log1p(z))
    assert (z[0], z[-1]) == (0, z_max) and steps.min() > 0.01 and steps[z[1:] < 10].max() <= 0.064 and len(z) < 100


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({SECTION: {"s_8": 0.8}}, "sigma_8 and s_8 set the same thing"),
        ({SECTION: {"omch2": 0.12}}, "omega_m and omch2"),
        ({SECTION: {"omega_b": None}}, "needs omega_b or ombh2"),
        ({SECTION: {"m_nu": 0.06}}, "m_nu .* Did you mean 'mnu'"),
        ({"halo_model_parameters": {"logtagn": 8.0}}, "Did you mean 'logt_agn'"),
    ],
)
def test_a_bad_values_file_stops_the_set_up(values, message):
    with pytest.raises(Stop, match=message):
        build(QUICK, values, "cosmology", camb=True)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"h0": 67.0}, "H0/100"), ({"omega_b": 0.4}, "must exceed"), ({"mnu": -0.1}, "positive"), ({"wa": 2.0}, "CAMB")],
)
def test_an_impossible_point_is_rejected(values, message):
    with pytest.raises(ImpossiblePoint, match=message):
        Solver(CosmologyOptions(), Accuracy()).solve(parameters.with_defaults(COSMOLOGY | values), {})


def test_a_parameter_without_effect_gets_a_warning(capsys):
    build(QUICK, {"halo_model_parameters": {"logt_agn": 8.0}}, "cosmology", camb=True)
    assert "logt_agn has no effect" in capsys.readouterr().err


def test_an_earlier_module_may_supply_parameters_but_not_contradict_them(tmp_path, capsys):
    (tmp_path / "supplier.py").write_text(
        "def setup(options): return 0\n"
        "def execute(block, _):\n"
        f"    block['{SECTION}', 'ombh2'] = 0.0245\n"
        f"    block['{SECTION}', 'omch2'] = block['{SECTION}', 'mine']\n"
        "    return 0\n"
    )
    ini = {"cosmology": {"nonlinear": "linear", "k_max": 1, "z_max": 1}, "supplier": {"file": tmp_path / "supplier.py"}}
    pipeline = build(ini, {SECTION: {"omega_b": None, "mine": "0.1 0.1225 0.2"}}, "supplier cosmology", camb=True)
    assert "mine is not read" in capsys.readouterr().err
    block = pipeline.run_parameters([0.1225])
    assert block[SECTION, "omega_b"] == pytest.approx(0.05)
    assert np.array_equal(block["matter_power_nl", "p_k"], block["matter_power_lin", "p_k"])
    with pytest.raises(Stop, match="omch2 = 0.15 contradicts"):
        pipeline.run_parameters([0.15])
