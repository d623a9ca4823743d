"""What covsis predicts for the mock survey, when it is told more and more about it."""

from pathlib import Path

import healpy as hp
import numpy as np
from astropy.table import Table
from cosmosis.runtime import Inifile

from covsis.cli.main import main as covsis
from covsis.common.records.result import Covariance
from tests.support import pipelines
from tests.validation.mocks import design, fields, realisations

MODULES = "cosmology survey halo_model projection smoothing terms filters"


def count_first_realisation(folder, depth, sources):
    """Write the first realisation's catalogues and the mask, run `covsis count`, and return its [survey] options."""
    counts = folder / "counts"
    if not (counts / "survey.ini").exists():
        with np.load(realisations.sky_paths(folder, 1)[0]) as sky:
            shapes, lenses = sky["shapes"], sky["lenses"]
        columns = {name: np.concatenate([getattr(s, name) for s in sources]) for name in ("ra", "dec", "weight")}
        columns |= {"e1": shapes.real, "e2": shapes.imag, "bin": np.repeat([1, 2], [s.ra.size for s in sources])}
        Table(columns).write(folder / "sources.fits", overwrite=True)
        Table({"ra": lenses[0], "dec": lenses[1]}).write(folder / "lenses.fits", overwrite=True)
        hp.write_map(folder / "mask.fits", depth > 0, coord="C", dtype=np.float32, overwrite=True)
        words = ["count", "--sources", folder / "sources.fits", "--source-weight", "weight", "--source-bin", "bin"]
        words += ["--lenses", folder / "lenses.fits", "--mask", folder / "mask.fits", "--triplets", "--output", counts]
        words += ["--theta-min", design.EDGES[0], "--theta-max", design.EDGES[-1], "--n-theta", 24]
        if covsis([str(word) for word in words]):
            raise SystemExit(1)
    return dict(Inifile(str(counts / "survey.ini")).items("survey"))


def depth_maps(folder, depth):
    """The [survey] options of the depth. A source's weight goes as the root of the density, and a lens has none."""
    options = {}
    for name, power in (("source_weight_map", 1.5), ("source_noise_map", 2), ("lens_weight_map", 1)):
        options[name] = folder / f"{name}.fits"
        hp.write_map(options[name], depth**power, coord="C", dtype=np.float32, overwrite=True)
    return options


def predictions(folder, depth, sources, methods):
    """The `Covariance` of each model, with the `methods` of mask coupling last."""
    counted = count_first_realisation(folder, depth, sources)
    *source_nz, lens_nz = design.distributions()
    np.savetxt(folder / "source_nz.txt", np.column_stack([design.Z, *source_nz]))
    np.savetxt(folder / "lens_nz.txt", np.column_stack([design.Z, lens_nz])[design.Z <= 0.8])
    ini = {
        "cosmology": {"nonlinear": "takahashi"},
        "survey": {
            **counted,
            "source_nz": folder / "source_nz.txt",
            "lens_nz": folder / "lens_nz.txt",
            "pixel_window_nside": design.NSIDE,
        },
        "halo_model": {"galaxies": "linear_bias"},
        "projection": {"sky": "curved", "limber": "F"},
        "smoothing": {"file": Path(__file__).with_name("smoothing.py"), "sigma": design.SMOOTHING / design.ARCMIN},
        "terms": {"include": "gaussian ng ssc", "model": "complete"},
        "filters": {"statistics": "real"},
        "real": {
            "types": " ".join(realisations.TYPES),
            "theta_min": design.EDGES[0],
            "theta_max": design.EDGES[-1],
            "n_theta": design.EDGES.size - 1,
        },
    }
    no_counts = {name: None for name in counted if name.endswith(("_counts", "_counted"))}
    area = np.count_nonzero(depth) * design.pixel_area() / 3600
    maps = no_counts | depth_maps(folder, depth)
    triplets = maps | {"shear_triplet_counts": counted["shear_triplet_counts"]}
    coupled = {
        "pairs": {"mask_coupling": "pairs"},
        "exact": {"mask_coupling": "exact", "mask_coupling_file": folder / "traces.npz"},
    }
    changes = {
        "ideal": {"survey": no_counts | {"mask": None, "area": area}},
        "none": {"survey": maps, "terms": {"mask_coupling": "none"}},
        "triplets": {"survey": triplets, "terms": {"mask_coupling": "none"}},
    } | {method: {"survey": maps, "terms": coupled[method]} for method in methods}
    values = {"cosmological_parameters": design.COSMOLOGY, "bias_lens": {"b1": design.BIAS}}
    return {
        name: Covariance.read(pipelines.run(pipelines.merged(ini, change), values, MODULES, camb=True))
        for name, change in changes.items()
    }


def integral_constraint(folder, depth, sources):
    """What is added to the mean of each row because the lenses' mean density is taken from the footprint.

    With D the footprint's mean contrast, w gains <D^2> - 2 <D delta> and gamma_t gains -<D gamma_t>, each averaged
    over random pairs. This is a property of the estimators, and no part of covsis's theory vector.
    """
    cl, randoms = realisations.spectra(folder)["cl"], realisations.randoms(folder, depth, sources)
    ell, density = np.arange(design.LMAX + 1), depth / depth.sum()
    cl = cl * design.beam(ell) ** 2
    alm = hp.map2alm(density / hp.nside2pixarea(design.NSIDE), design.LMAX, iter=0)
    with_mean = hp.alm2map(hp.almxfl(alm, cl[2, 2]), design.NSIDE)
    w = density @ with_mean - 2 * randoms.chance @ (density * with_mean)[randoms.pixels] / randoms.rr
    gamma_t = []
    for s, cross, random in zip(sources, cl[2], (randoms.shear_1, randoms.shear_2), strict=False):
        shear = fields.shear_map(hp.almxfl(alm, cross * fields.spin_factor(ell)), design.NSIDE, design.LMAX)
        tangential = (random.conj() @ (s.weight * shear[design.pixels_in_copy(s.ra, s.dec, 0)])).real
        gamma_t.append(-tangential / (randoms.chance_at(s.ra, s.dec) @ s.weight))
    return np.concatenate([np.zeros(6 * w.size), *gamma_t, w])
