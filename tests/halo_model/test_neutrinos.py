"""With massive neutrinos, the complete model forms its haloes from the cold matter alone."""

import dataclasses
import functools

import numpy as np
import pyccl
import pytest

from covsis.common.records.cosmology import COLD_POWER, read_power, read_universe
from covsis.common.records.halo_model import Galaxies, GalaxySpectra
from covsis.halo_model.haloes.cold_matter import ColdMatter
from covsis.halo_model.model import HaloModel
from tests.galaxies.surveys import LENSES, ZHENG
from tests.support import ccl
from tests.support.pipelines import COSMOLOGY, build, run

H = COSMOLOGY["h0"]
VALUES = {"cosmological_parameters": {"mnu": 0.6, "num_massive_neutrinos": 3}}


@functools.cache
def camb_block():
    return run({"cosmology": {"z_max": 1, "k_max": 5, "nonlinear": "linear"}}, VALUES, "cosmology", camb=True)


def cold_matter():
    block = camb_block()
    share = 1 - block["cosmological_parameters", "omega_nu"] / COSMOLOGY["omega_m"]
    return ColdMatter.of(share, read_power(block, COLD_POWER), read_power(block, "matter_power_lin"))


def halo_stage(model, change=lambda block: None):
    """The datablock after `halo_model` has run on the tables of CAMB."""
    ini = {"survey": {"area": 100, **LENSES}, "halo_model": {"galaxies": "zheng07"}}
    ini["terms"] = {"include": "gaussian", "model": model}
    pipeline = build(ini, {"hod_parameters": ZHENG}, "cosmology survey halo_model projection terms")
    block = camb_block().clone()
    for name, value in ZHENG.items():
        block["hod_parameters", name] = value
    change(block)
    for module in pipeline.modules[1:3]:
        assert module.execute(block) == 0
    return block


def test_the_cold_spectrum_has_the_limits_of_free_streaming():
    cold = cold_matter()
    excess = cold.ln_excess(np.array([0, 1]), np.log([1e-4, 1e3]))
    assert excess == pytest.approx(np.array([[0, -2 * np.log(cold.share)]] * 2), abs=1e-3)
    assert cold.share < 0.96 and cold.is_possible


def test_the_haloes_are_pyccls_in_a_universe_of_the_cold_matter_alone():
    block, cold = camb_block(), cold_matter()
    z, k, power = block.get_grid(COLD_POWER, "z", "k_h", "p_k")
    omega_c = cold.share * COSMOLOGY["omega_m"] - COSMOLOGY["omega_b"]
    spectrum = {"a": 1 / (1 + z[::-1]), "k": k * H, "delta_matter:delta_matter": power[::-1] / H**3}
    theirs = pyccl.CosmologyCalculator(Omega_c=omega_c, Omega_b=0.05, h=H, n_s=0.96, sigma8=0.8, pk_linear=spectrum)
    model = HaloModel(read_universe(block), cold=cold)
    haloes, plain = model.matter_haloes, dataclasses.replace(model, cold=None).matter_haloes
    chosen = (haloes.mass > 1e12) & (haloes.mass < 1e15)
    mass, a = haloes.mass[chosen] / H, 1 / (1 + haloes.z[2])
    step = np.gradient(np.log10(haloes.mass))[chosen]
    number = ccl.Tinker10(mass_def="200m")(theirs, mass, a) * step / H**3
    assert haloes.number[2, chosen] == pytest.approx(number, rel=0.01)
    assert haloes.bias[2, chosen] == pytest.approx(pyccl.halos.HaloBiasTinker10()(theirs, mass, a), rel=3e-3)
    assert plain.number[2, chosen] != pytest.approx(number, rel=0.1)
    assert model.matter.legs.linear[0, :, 0] == pytest.approx(1, abs=1e-6)


def test_galaxies_trace_the_cold_matter():
    block = halo_stage("complete")
    (table,), galaxies = GalaxySpectra.read(block).tables, Galaxies.read(block)
    bias, near = np.interp(table.z, galaxies.z, galaxies.mean_bias[0]), (table.k > 0.005) & (table.k < 0.015)
    cold, total = (read_power(block, name)(table.z, table.k[near]) for name in (COLD_POWER, "matter_power_lin"))
    with_matter, with_itself = table.values[..., near]
    assert (cold / total).max() > 1.015
    assert with_itself == pytest.approx(bias[:, None] ** 2 * cold, rel=4e-3)
    assert with_matter == pytest.approx(bias[:, None] * np.sqrt(cold * total), rel=4e-3)


def test_a_rescaled_spectrum_rescales_the_cold_one_and_a_reshaped_one_is_not_trusted(capsys):
    def bias(model, section=None, factor=lambda k: 1):
        def change(block):
            block[section, "p_k"] = block[section, "p_k"] * factor(block[section, "k_h"])

        return Galaxies.read(halo_stage(model, *[change] * bool(section))).mean_bias

    complete, standard = bias("complete"), bias("standard")
    assert complete != pytest.approx(standard, rel=0.01)
    assert bias("complete", COLD_POWER, lambda k: 1.3) == pytest.approx(complete, rel=1e-9)
    assert "neutrinos too" not in "".join(capsys.readouterr())
    assert bias("complete", COLD_POWER, lambda k: 1 + k) == pytest.approx(standard, rel=1e-9)
    assert "neutrinos too" in "".join(capsys.readouterr())
