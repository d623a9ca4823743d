"""What covsis predicts for a test survey."""

import contextlib
import io
import time
from itertools import combinations_with_replacement

import healpy as hp
import numpy as np

from covsis.common.records.result import Covariance
from tests.support.pipelines import merged, run
from tests.validation.footprints import estimators, surveys, truth

METHODS = ("none", "area", "counts", "spectrum", "pairs", "exact")
WITHOUT_MAP = ("area", "counts", "spectrum")
"""These are `pairs`, given a cap's area, the pair counts up to the widest angle, or the mask's spectrum."""


def applies(method, name, survey):
    """Without a map, covsis knows one plain mask. An area alone is a cap."""
    plain = all(tracer.mask is survey.tracers[0].mask and tracer.weight is None for tracer in survey.tracers)
    return name == "cap" if method == "area" else plain or method not in WITHOUT_MAP


def _words(values):
    return " ".join(map(str, values))


def _maps(folder, name, maps):
    paths = [folder / f"{name}_{number}.fits" for number in range(len(maps))]
    for path, values in zip(paths, maps, strict=True):
        hp.write_map(path, np.float32(values), dtype=np.float32, overwrite=True)
    return _words(f'"{path}"' for path in paths)


def _survey_options(survey, folder):
    options = {}
    for family, spin in (("source", 2), ("lens", 0)):
        own = [tracer for tracer in survey.tracers if tracer.spin == spin]
        np.savetxt(folder / f"{family}.txt", np.column_stack([[0.2, 0.5, 0.8], *[[0, 1, 0]] * len(own)]))
        options |= {f"{family}_nz": folder / f"{family}.txt", f"{family}_n_eff": _words(t.n_eff for t in own)}
        options |= {"source_sigma_e": _words([surveys.SIGMA_E] * len(own))} if spin else {}
        options[f"{family}_mask"] = _maps(folder, f"{family}_mask", [own[0].mask])
        for kind in ("weight", "noise"):
            if getattr(own[0], kind) is not None:
                options[f"{family}_{kind}_map"] = _maps(folder, f"{family}_{kind}", [getattr(t, kind) for t in own])
    return options


def _without_map(survey, method, folder):
    mask = survey.tracers[0].mask
    options = {"source_mask": None, "lens_mask": None, "area": mask.mean() * 4 * np.pi * np.degrees(1) ** 2}
    if method == "spectrum":
        power = hp.anafast(hp.ud_grade(np.float64(mask), 512), lmax=1535, iter=0)
        ell = np.arange(power.size)
        np.savetxt(folder / "mask.txt", np.column_stack([ell, (2 * ell + 1) * power]))
        options["mask"] = folder / "mask.txt"
    if method == "counts":
        edges = np.geomspace(1, survey.angles[1] * np.exp(estimators.APODISATION / 2), 101)
        theta, rings = np.sqrt(edges[1:] * edges[:-1]), -2 * np.pi * np.diff(np.cos(edges * estimators.ARCMIN))
        pairs = truth.correlations([np.float64(mask)], theta * estimators.ARCMIN)[0, 0] * rings / estimators.ARCMIN**4
        source, lens = (tracer.n_eff for tracer in survey.tracers)
        for probe, product in (("shear", source**2), ("ggl", source * lens), ("clustering", lens**2)):
            np.savetxt(folder / f"{probe}_1_1.txt", np.column_stack([theta, product * pairs]))
            options[f"{probe}_pair_counts"] = folder / f"{probe}_{{i}}_{{j}}.txt"
    return options


def _spectrum_tables(survey, folder):
    ell, n_source = np.geomspace(1, 2e5, 400), sum(tracer.spin == 2 for tracer in survey.tracers)
    cl, tables = surveys.spectra(survey.tracers, ell), {}
    for i, j in combinations_with_replacement(range(len(cl)), 2):
        probe = "shear" if j < n_source else "ggl" if i < n_source else "clustering"
        bins = [1 + (t if t < n_source else t - n_source) for t in ((j, i) if probe == "ggl" else (i, j))]
        tables.setdefault(probe, []).append(np.column_stack([ell, np.tile(bins, (ell.size, 1)), cl[i, j]]))
    for probe, blocks in tables.items():
        np.savetxt(folder / f"{probe}.txt", np.vstack(blocks), fmt="%.9g", header="ell bin1 bin2 cl")
    return {f"{probe}_cl_table": folder / f"{probe}.txt" for probe in tables}


def _statistics(survey):
    binning = {
        "xi": {"n_theta": estimators.N_THETA},
        "cosebis": {"n_modes": estimators.N_MODES},
        "psi": {"n_modes": estimators.N_MODES},
        "bandpowers": {"ell_edges": _words(estimators.ELL_EDGES), "apodisation": estimators.APODISATION},
    }
    angles = dict(zip(("theta_min", "theta_max"), survey.angles, strict=True))
    return {name: {"types": _words(estimators.TYPES[name])} | angles | binning[name] for name in survey.families}


def predicted(survey, method, folder):
    """The terms, labels and signal of one of the METHODS. Its input files are written to `folder`."""
    options = _survey_options(survey, folder)
    ini = {
        "survey": options | (_without_map(survey, method, folder) if method in WITHOUT_MAP else {}),
        "projection": {"sky": "curved"} | _spectrum_tables(survey, folder),
        "terms": {"include": "gaussian", "mask_coupling": "pairs" if method in WITHOUT_MAP else method},
        "filters": {"statistics": _words(survey.families)},
    }
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        result = Covariance.read(run(merged(ini, _statistics(survey)), {"bias_lens": {"b1": 1.5}}))
    labels = {name: np.array(getattr(result, name), str) for name in ("statistic", "type")}
    return result.terms | labels | {"signal": result.signal, "seconds": time.process_time() - start}
