"""HODs from the values file and from a user's class, and the input that must be refused."""

import numpy as np
import pytest

from covsis.common.errors import Stop
from covsis.common.records.halo_model import Galaxies, GalaxySpectra
from covsis.common.records.result import Theory
from tests.galaxies.surveys import (
    BIAS,
    CSMF,
    LENSES,
    SMF,
    SOURCES,
    THREE_BY_TWO,
    ZHENG,
    ini,
)
from tests.support.pipelines import build, merged, run

W = {"xi": THREE_BY_TWO | {"types": "w"}}
NOISE = {"terms": {"include": "sn"}}
MASS_BINS = LENSES | {"lens_stellar_mass_edges": "10 11"}
EVOLVING = """
from dataclasses import dataclass
from covsis.halo_model.occupation import Zheng07

@dataclass(frozen=True)
class Evolving(Zheng07):
    slope: float = 0.0

    def centrals(self, mass, z, stellar_mass):
        return super().centrals(mass * (1 + z) ** -self.slope, z, stellar_mass)
"""


def halo_model(galaxies, **values):
    settings = ini(W, LENSES, halo_model={"galaxies": galaxies}, **NOISE)
    return run(settings, merged({"hod_parameters": ZHENG}, values), "cosmology survey halo_model")


def test_a_users_class_with_a_parameter_for_one_bin(tmp_path):
    (tmp_path / "hod.py").write_text(EVOLVING)
    own = Galaxies.read(halo_model(f"{tmp_path}/hod.py:Evolving", hod_parameters={"slope_2": 3.0}))
    plain = Galaxies.read(halo_model("zheng07"))
    last = Galaxies.read(halo_model("zheng07", hod_parameters={"log10_m_min": 12 + 3 * np.log10(1 + own.z[-1])}))
    np.testing.assert_allclose(own.mean_bias[0], plain.mean_bias[0], rtol=1e-12)
    assert own.mean_bias[1, -1] == pytest.approx(last.mean_bias[1, -1], rel=1e-9)


def test_the_matters_concentration_leaves_clustering_alone():
    plain, changed = (
        GalaxySpectra.read(halo_model("zheng07", concentration_factors={"matter": f})).tables[0] for f in (1.0, 1.5)
    )
    ratio = (changed.values / plain.values)[..., plain.k > 10]
    assert (ratio[0] > 1.1).all()
    np.testing.assert_allclose(ratio[1], 1, rtol=1e-12)


def with_hod(name, parameters, survey=LENSES, sections=W, **changes):
    return ini(sections, survey, halo_model={"galaxies": name}, **NOISE), {"hod_parameters": parameters, **changes}


def with_bias(section, survey=LENSES, values=BIAS):
    return ini({"xi": section}, survey, **NOISE), values


SLICES = {"types": "clustering_z", "reference_bins": 1, "target_bins": 2, "r_min": 0.1, "r_max": 1}
AREAS = SOURCES | LENSES | {"area": None, "source_area": 1000, "lens_area": 400}
BAD = {
    "give no galaxies": with_hod("zheng07", ZHENG | {"log10_m_min": 19.0}),
    r"no galaxies of stellar mass 10\^14": with_hod("csmf", CSMF, LENSES | {"lens_stellar_mass_edges": "14 15"}),
    r"\[hod_parameters\] alpha is missing": with_hod("zheng07", ZHENG | {"alpha": None}),
    "alpha_3 in the values file is not used": with_hod("zheng07", ZHENG | {"alpha_3": 1.0}),
    "sigma_c = -0.1": with_hod("csmf", CSMF | {"sigma_c": -0.1}, MASS_BINS),
    "needs .* lens_stellar_mass_edges": with_hod("csmf", CSMF),
    "has no stellar masses": with_hod("zheng07", ZHENG, MASS_BINS),
    "needs an HOD with stellar masses": with_hod("zheng07", ZHENG, sections={"smf": SMF}),
    "one HOD for all bins": with_hod("csmf", CSMF | {"b0_2": 0.1}, MASS_BINS, {"smf": SMF}),
    "redshift_bins": with_hod("csmf", CSMF, MASS_BINS, {"smf": SMF | {"redshift_bins": 3}}),
    "needs lenses": with_hod("zheng07", ZHENG, SOURCES, {"xi": THREE_BY_TWO | {"types": "xi_plus"}}),
    "b1 in the values file is not used": with_hod("zheng07", ZHENG, **BIAS),
    "concentration_factors": with_hod("zheng07", ZHENG, concentration_factors={"satellites": 0.0}),
    r"\[bias_lens\] b2 is missing": with_bias(W["xi"], values={"bias_lens": {"b1": 1.0}}),
    r"\[hod_parameters\] .* not used": with_bias(W["xi"], values=BIAS | {"hod_parameters": ZHENG}),
    "larger than the smaller footprint": with_bias(THREE_BY_TWO, AREAS | {"overlap_area": 401}),
    "gamma_t needs lenses and sources that overlap": with_bias(THREE_BY_TWO, AREAS | {"overlap_area": 0}),
    "xi_plus needs source bins": with_bias(THREE_BY_TWO),
    "gamma_t needs lens bins": with_bias(THREE_BY_TWO, SOURCES, {}),
    "w cannot form 1-3": with_bias(W["xi"] | {"pairs": "1-3"}),
    "lens_bins names bin 3": with_bias(W["xi"] | {"lens_bins": "1 3"}),
    "more than the 0.2 of the sparser sample": with_bias(W["xi"], LENSES | {"lens_shared": "1-2:0.3"}),
    "must be different lens samples": with_bias(SLICES | {"target_bins": "1 2"}),
    "among the 2 lens samples": with_bias(SLICES | {"target_bins": 3}),
    "w is not positive": with_bias(SLICES | {"r_min": 150, "r_max": 300}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_stops_with_a_clear_message(message):
    with pytest.raises(Stop, match=message):
        run(*BAD[message])


def test_a_sampler_rejects_impossible_hods_and_goes_on(capsys):
    settings = ini(W, LENSES, halo_model={"galaxies": "zheng07"}, runtime={"sampler": "emcee"}, **NOISE)
    pipeline = build(settings, {"hod_parameters": ZHENG | {"log10_m_min": "10 12 20", "sigma_log10_m": "-1 0.3 1"}})
    before = Theory.read(pipeline.run_parameters([12.0, 0.3])).signal
    assert pipeline.posterior([12.0, -0.2])[0] == pipeline.posterior([19.0, 0.3])[0] == -np.inf
    assert capsys.readouterr().err.count("this point is rejected") == 2
    assert (Theory.read(pipeline.run_parameters([12.5, 0.3])).signal > before).all()


@pytest.mark.parametrize("density, warns", [(0.02, False), (5, True)])
def test_more_galaxies_than_the_hod_holds_get_one_warning(capsys, density, warns):
    settings = ini(W, LENSES | {"lens_n_eff": f"0.02 {density}"}, halo_model={"galaxies": "zheng07"}, **NOISE)
    pipeline = build(settings, {"hod_parameters": ZHENG}, "cosmology survey halo_model")
    for _ in range(2):
        pipeline.run_parameters(pipeline.start_vector())
    assert capsys.readouterr().err.count("lens_n_eff of lens 2 is") == warns
