"""OneCovariance configurations made here, and their pipelines run on the analytic cosmology."""

import configparser
import contextlib
from pathlib import Path

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.cli.main import main
from covsis.onecovariance.conversion import convert
from tests.support.pipelines import ROOT, merged

Z = np.linspace(0.02, 2, 100)
SURVEY, ELL, THETA, OUTPUT = "survey specs", "covELLspace settings", "covTHETAspace settings", "output settings"
TABLES = "tabulated inputs files"
SHEAR = {
    "covariance terms": {"nongauss": False, "ssc": False, "split_gauss": True},
    "observables": {"cosmic_shear": True, "est_shear": "xi_pm"},
    OUTPUT: {"directory": "out/", "style": "list, matrix", "file": "l.dat, m.mat", "corrmatrix_plot": False},
    THETA: {"theta_min": 5, "theta_max": 50, "theta_bins": 2},
    SURVEY: {"survey_area_lensing_in_deg2": 100, "n_eff_lensing": "2, 3", "ellipticity_dispersion": 0.25},
    "redshift": {"z_directory": "in", "zlens_file": "sources.txt"},
    "cosmo": {"sigma8": 0.8},
}
LENSES = {
    "observables": {"ggl": True, "clustering": True, "est_ggl": "gamma_t", "est_clust": "w"},
    SURVEY: {"survey_area_clust_in_deg2": 80, "survey_area_ggl_in_deg2": 50, "n_eff_clust": 0.5},
    "redshift": {"zclust_file": "lenses.txt"},
}
UNBIASED = merged(LENSES, {"observables": {"unbiased_clustering": True}})
HOD = {
    "hod": {"dpow_logM0_cen": 10.5, "dpow_logM1_cen": 11.4, "dpow_a_cen": 7, "dpow_b_cen": 0.2, "dpow_norm_sat": 0.56}
    | {"logn_sigma_c_cen": 0.35, "modsch_logMref_sat": 13, "modsch_alpha_s_sat": -0.9, "modsch_b_sat": "-0.02, 1.1"},
    "bias": {"log10mass_bins": "10, 11"},
}


def estimators(name):
    return {"observables": dict.fromkeys(("est_shear", "est_ggl", "est_clust"), name)}


def configuration(*changes):
    parser = configparser.ConfigParser()
    for section, keys in merged(SHEAR, *changes).items():
        parser[section] = {key.lower(): value for key, value in keys.items()}
    Path("configs").mkdir(exist_ok=True)
    with open("configs/config.ini", "w") as file:
        parser.write(file)
    return Path("configs/config.ini")


def translated(*changes):
    """The options and parameters, as one dictionary of sections."""
    files, parser = convert(configuration(*changes)).files, configparser.ConfigParser()
    parser.read_string((files["pipeline.ini"] + files["values.ini"]).decode().replace("%include", ";"))
    return {name: dict(section) for name, section in parser.items()}


def report(*changes):
    """The report, with its lines joined."""
    return " ".join(convert(configuration(*changes)).report.split())


def run(*changes):
    """The lines of the list file, by block."""
    assert main(["convert", str(configuration(*changes)), "run", "--force"]) == 0
    return run_converted()


def run_converted(folder="run"):
    with contextlib.chdir(folder):
        ini = Inifile(
            "pipeline.ini", override={("cosmology", "file"): str(ROOT / "tests/support/analytic_cosmology.py")}
        )
        pipeline = LikelihoodPipeline(ini)
        assert pipeline.run_parameters(pipeline.start_vector())
    path = Path(folder, "out/l.dat")
    lines = [line.split() for line in path.read_text().splitlines()[1:]] if path.exists() else []
    return {
        name: np.array([line[1:] for line in lines if line[0] == name], float)
        for name in dict.fromkeys(line[0] for line in lines)
    }
