"""Small stand-ins for the files that the manual takes to be the reader's own, such as an n(z) or a mask."""

import re
import shutil
from pathlib import Path

import numpy as np

import covsis
from tests.support.pipelines import COSMOLOGY, ROOT, SHARED

Z, K, ELL = np.linspace(0, 2, 201), np.geomspace(1e-4, 30, 120), np.geomspace(1, 1e5, 80)
SHEAR = {
    "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
    "survey": {"area": 1000, "source_parent": "0.5 2 1.5", "source_z_edges": "0.3 0.7 1.5"}
    | {"source_n_eff": "2 3", "source_sigma_e": 0.27},
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "xi"},
    "xi": {"types": "xi_plus xi_minus", "theta_min": 10, "theta_max": 160, "n_theta": 4},
}
MASK_SIDE = 32


class Unavailable(Exception):
    """The file cannot be made here, and is not in ../shared either."""


def columns(*arrays):
    return lambda path: np.savetxt(path, np.column_stack([own.ravel() for own in np.broadcast_arrays(*arrays)]))


def redshifts(*means, width=0.15):
    return columns(Z, *(np.exp(-0.5 * ((Z - mean) / width) ** 2) for mean in means))


def pair_counts(first, second):
    """Nine in ten of the ideal pairs of these two densities on 1000 deg^2."""
    edges = np.geomspace(0.5, 300, 61)
    return columns(np.sqrt(edges[1:] * edges[:-1]), 0.9 * np.pi * np.diff(edges**2) * 3.6e6 * first * second)


def matter_power(path):
    z = np.linspace(0, 3, 16)[:, None]
    columns(z, K, 2e6 * K / (1 + (K / 0.02) ** 2) ** 1.25 / (1 + z) ** 2)(path)


def ggl_spectrum(path):
    from tests.catalogues.fixtures import write_fits

    write_fits(path, {"ell": ELL, "bin1": [2] * len(ELL), "bin2": [1] * len(ELL), "cl": 1e-8 / (1 + ELL / 50)})


def ready_term(path):
    """An outer product, which is positive, for every block of two source bins."""
    shape, pairs = 1e-10 / (1 + ELL / 100) ** 1.5, [(1, 1), (1, 2), (2, 2)]
    labels = np.transpose([(*one, *two) for one in pairs for two in pairs if one <= two])
    blocks = np.broadcast_to(np.outer(shape, shape), (labels.shape[1], len(ELL), len(ELL)))
    np.savez(path, ell1=ELL, ell2=ELL, covariance=blocks, **dict(zip("ijmn", labels, strict=True)))


def sky_map(ra_min=0, ra_max=50, height=20, depth=0.0):
    """A box, by default of about 1000 deg^2, whose value rises along it by the fraction `depth`."""

    def write(path):
        import healpy

        ra, dec = healpy.pix2ang(MASK_SIDE, np.arange(12 * MASK_SIDE**2), lonlat=True)
        inside = (ra >= ra_min) & (ra < ra_max) & (abs(dec) < height / 2)
        healpy.write_map(path, inside * (1 + depth * ra / 50), dtype=float)

    return write


def catalogue(path):
    """Galaxies that fill the pixels of field.fits."""
    import healpy
    from astropy.table import Table

    rng, count = np.random.default_rng(len(path.name)), 12_000
    provide("field.fits")
    inside = np.flatnonzero(healpy.read_map("field.fits", nest=True))
    fine = rng.choice(inside, count) * 4**16 + rng.integers(4**16, size=count)
    ra, dec = healpy.pix2ang(MASK_SIDE * 2**16, fine, nest=True, lonlat=True)
    e1, e2 = 0.27 * rng.standard_normal((2, count))
    bins = {"tomo_bin": rng.integers(1, 3, count), "z": rng.uniform(0.2, 0.75, count)}
    Table({"ra": ra, "dec": dec, "e1": e1, "e2": e2, "weight": rng.uniform(0.8, 1.2, count), **bins}).write(path)


def result(path):
    covsis.compute(SHEAR, {"cosmological_parameters": COSMOLOGY}).save(path)


def euclid_covariance(path):
    lenses = {"lens_parent": "0.3 2 1.5", "lens_z_edges": "0.2 0.4", "lens_n_eff": 0.03}
    spectra = {"filters": {"statistics": "cl"}, "cl": {"types": "cl_ggl cl_e", "ell_edges": "50 200 800"}}
    values = {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.5}}
    covsis.compute(SHEAR, values, options=spectra | {"survey": lenses}).save(path)


def kids_1000(path):
    if not (real := SHARED / "data/kids1000/xipm_m.fits").exists():
        raise Unavailable("it needs the KiDS-1000 data in ../shared")
    shutil.copy(real, path)


def euclid_files(_):
    from tests.support import euclid

    mask, rng = euclid.footprint(), np.random.default_rng(0)
    maps = rng.standard_normal((3, 2, len(mask))) * mask
    spectra = euclid.measured({("POS", 1): maps[0, 0], ("SHE", 1): maps[1], ("SHE", 2): maps[2]})
    files = euclid.write_survey(Path(), spectra, euclid.mixing_matrices(mask, mask), mask)
    for option, name in {"mask": "euclid_mask", "source_nz": "nz_sources", "lens_nz": "nz_lenses"}.items():
        files[option].rename(f"{name}.fits")


def onecovariance_configuration(path):
    from tests.onecovariance.configurations import configuration

    configuration().rename(path)
    Path("in").mkdir()
    redshifts(0.5, 0.9)(Path("in/sources.txt"))


SOURCE_DENSITY, LENS_DENSITY, THETA = {1: 2, 2: 3}, 0.03, np.geomspace(10, 100, 30)
MAKERS = {
    "nz/source_1.txt": redshifts(0.6),
    "nz/source_2.txt": redshifts(1.0),
    "mes données/bin 1.txt": redshifts(0.6),
    "mes données/bin 2.txt": redshifts(1.0),
    "nz/lens_1.txt": redshifts(0.35, width=0.07),
    "nz/lens_2.txt": redshifts(0.6, width=0.07),
    "nz/lenses.txt": redshifts(0.3, 0.5, 0.7, width=0.07),
    "nz/spectroscopic.txt": redshifts(0.35, 0.6, width=0.05),
    "nz/photometric.txt": redshifts(0.3, 0.5, 0.7, width=0.08),
    "nz/slices.txt": redshifts(0.3, 0.4, 0.5, 0.6, width=0.03),
    "nz/targets.txt": redshifts(0.4, 0.55, width=0.1),
    **{
        f"counts/xi_{i}_{j}.txt": pair_counts(SOURCE_DENSITY[i], SOURCE_DENSITY[j]) for i, j in ((1, 1), (1, 2), (2, 2))
    },
    **{f"counts/gt_{i}_{j}.txt": pair_counts(LENS_DENSITY, SOURCE_DENSITY[j]) for i in (1, 2) for j in (1, 2)},
    **{f"counts/w_{i}.txt": pair_counts(LENS_DENSITY, LENS_DENSITY) for i in (1, 2)},
    "filter_on_xi_plus.txt": columns(THETA, np.sin(np.log(THETA))),
    "filter_on_xi_minus.txt": columns(THETA, np.cos(np.log(THETA))),
    "emulator_pk.txt": matter_power,
    "lens2_source1.fits": ggl_spectrum,
    "my_ssc.npz": ready_term,
    "cmb_noise.txt": columns(ELL, 5e-8 * (1 + (ELL / 600) ** 2)),
    "my_kernel.txt": columns(Z, 1e-3 * np.exp(-0.5 * ((Z - 0.8) / 0.15) ** 2)),
    "my_noise.txt": columns(ELL, 1, 1, 1e-7),
    "source_matrix.txt": columns([1, -1], [0, 1]),
    "lens_matrix.txt": columns([1, 1], [1, -1]),
    "shift_covariance.txt": columns([1e-4, 5e-5], [5e-5, 1e-4]),
    "truth.ini": lambda path: path.write_text("[cosmological_parameters]\nsigma_8 = 0.75\n"),
    "shear.fits": result,
    "published.fits": result,
    "output/covariance.npz": result,
    "output/covariance.euclid.fits": euclid_covariance,
    "xipm.fits": kids_1000,
    "config.ini": onecovariance_configuration,
    "cls.fits": euclid_files,
    "footprint.fits": sky_map(),
    "field.fits": sky_map(0, 10, 10),
    "imaging.fits": sky_map(),
    "spectra.fits": sky_map(20, 70),
    **{f"{kind}_{i}.fits": sky_map(depth=0.2 * i) for kind in ("weight", "noise") for i in (1, 2)},
    "shapes.fits": catalogue,
    "lenses.parquet": catalogue,
}


def named_in(text):
    """The files that the text names. A name after `filename =` is an output, and `{i}` stands for any bin."""
    text = re.sub(r"^filename\s*=.*", "", text, flags=re.MULTILINE)
    as_template = {name: re.sub(r"_\d", "_{i}", re.sub(r"_\d_\d", "_{i}_{j}", name)) for name in MAKERS}
    forms = {name: f"{re.escape(name)}|{re.escape(template)}" for name, template in as_template.items()}
    return [name for name, form in forms.items() if re.search(rf"(?<![\w/])({form})(?![\w.])", text)]


def provide(text):
    """Make, in the working directory, those of the reader's files that the text names and that are not there."""
    for name in named_in(text):
        if not (path := Path(name)).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            MAKERS[name](path)
