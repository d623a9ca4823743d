"""Files in the usual conventions of other programs are read rightly, or refused with advice that works."""

import re

import healpy
import numpy as np
import pytest
from astropy.table import Table
from scipy.special import eval_legendre

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.errors import InputError
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.records.survey import Footprints, Samples
from covsis.filters.statistics.custom import KINDS
from covsis.formats.ingredients.table_files import read_grids
from covsis.halo_model.user_tables.kinds import BIAS, MATTER_POWER
from covsis.projection.user_tables.kinds import SPECTRA
from covsis.survey.pairs.pair_tables import read_pair_table
from covsis.survey.samples.redshifts import read_distributions
from tests.inputs.changes import write_maps
from tests.inputs.small import compute
from tests.support.analytic_cosmology import growth, linear_power
from tests.support.data_files import SHEAR_ROWS, write_twopoint
from tests.support.pipelines import COSMOLOGY
from tests.survey.helpers import SOURCES, refusal, saved, survey

EDGES = np.linspace(0.2, 1.4, 13)
LOW, HIGH, MID = EDGES[:-1], EDGES[1:], EDGES[:-1] + 0.05
N = np.exp(-(((MID - 0.8) / 0.2) ** 2))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("zlow zhigh n", (LOW, HIGH, N)),
        ("z_left z_right n", (LOW, HIGH, N)),
        ("BinStart BinEnd n", (LOW, HIGH, N)),
        ("z_min z_mean z_max n", (LOW, MID + 0.01, HIGH, N)),
        ("z z_max n", (LOW, HIGH, N)),
        ("z_lo z_center n", (LOW, MID, N)),
        ("", (LOW, HIGH, N)),
        ("", (LOW, MID, HIGH, N)),
        ("z n n_err", (MID, N, N / 10)),
        ("index z dz LOWZ", (np.arange(12), MID, HIGH - LOW, N)),
    ],
)
def test_only_the_galaxies_of_a_table_become_a_bin(tmp_path, header, columns):
    (found,) = read_distributions(saved(tmp_path / "nz.txt", *columns, header=header), "centre")
    np.testing.assert_allclose([found.z, found.n], [MID, N / N.max()])


def test_samples_that_are_named_like_edges_stay_bins(tmp_path):
    path = saved(tmp_path / "nz.txt", MID, N, N[::-1], header="z low_z high_z")
    assert len(read_distributions(path, "centre")) == 2


@pytest.mark.parametrize(("name", "z"), [("z_bin_left", LOW), ("zlow", LOW), ("lower_edge", LOW), ("z_upper", HIGH)])
def test_the_advice_on_one_edge_gives_the_centres(tmp_path, capsys, name, z):
    lenses = {"area": 900, "lens_n_eff": 1, "lens_nz": saved(tmp_path / "nz.txt", z, N, header=f"{name} n_of_z")}
    survey(lenses)
    option, value = re.search(r"set (\w+) to (\w+)", capsys.readouterr().err).groups()
    assert mean_and_width(Samples.read(survey(lenses, {option: value})).lenses[0])[0] == pytest.approx(0.8)
    assert not capsys.readouterr().err


def test_a_wrong_number_of_bins_names_the_columns(tmp_path):
    path = saved(tmp_path / "nz.txt", MID, N, 2 * N, header="z red total")
    assert "nz.txt, column 2 (red), column 3 (total)" in refusal({"area": 900, "lens_n_eff": 1, "lens_nz": path})


@pytest.mark.parametrize(("family", "moved"), [("source", [0.04, 0]), ("lens", [0, 0.04])])
def test_one_sample_as_sources_and_lenses_takes_each_familys_shift(tmp_path, family, moved):
    options = {"data_file": write_twopoint(tmp_path / "data.fits", {"xip": SHEAR_ROWS}), "area": 900}
    options |= {"lens_sample": "nz_source", "source_n_eff": "1 2", "lens_n_eff": "1 2", "source_sigma_e": "0.3 0.3"}
    before, after = (
        Samples.read(survey(options, values={f"{family}_photoz_errors": {"bias_2": b}})) for b in (0, 0.04)
    )
    pairs = (before.sources[1], after.sources[1]), (before.lenses[1], after.lenses[1])
    assert [mean_and_width(b)[0] - mean_and_width(a)[0] for a, b in pairs] == pytest.approx(moved, abs=2e-3)


def counted(path, weight, kind="GG", units="arcmin", per_arcmin=1.0):
    """TreeCorr's own file for 3000 random points in a square degree, and its correlation object."""
    treecorr, random = pytest.importorskip("treecorr"), np.random.default_rng(3)

    def catalogue(size, **columns):
        x, y = random.uniform(0, 60, (2, size))
        return treecorr.Catalog(x=x, y=y, x_units="arcmin", y_units="arcmin", **columns)

    binning = {"min_sep": per_arcmin, "max_sep": 4 * per_arcmin, "nbins": 3, "sep_units": units, "num_threads": 1}
    pairs = getattr(treecorr, f"{kind}Correlation")(**binning)
    g1, g2 = random.normal(0, 0.3, (2, 3000))
    pairs.process(catalogue(3000, w=weight, g1=g1, g2=g2))
    if kind == "GG":
        pairs.write(str(path), file_type="ASCII")
        return pairs
    randoms = treecorr.NNCorrelation(**binning)
    randoms.process(catalogue(6000))
    pairs.write(str(path), rr=randoms, file_type="ASCII")
    return randoms


@pytest.mark.parametrize("mean", [1, 7])
def test_weighted_pairs_are_refused_and_the_advised_column_gives_treecorrs_noise(tmp_path, mean):
    weight = np.random.default_rng(4).uniform(0.1, 1, 3000)
    weight *= mean / weight.mean()
    pairs = counted(path := tmp_path / "xi.txt", weight)
    with pytest.raises(InputError, match="last column npairs_weighted = npairs x f_i x f_j"):
        read_pair_table(path, 1e12)
    share, table = weight.sum() ** 2 / (3000 * (weight**2).sum()), np.loadtxt(path)
    names = path.read_text().splitlines()[1].lstrip("#")
    saved(path, *table.T, table[:, -1] * share**2, header=f"{names} npairs_weighted")
    np.testing.assert_allclose(2 * 0.3**4 / read_pair_table(path, 1e12).counts, pairs.varxip, rtol=0.08)


@pytest.mark.parametrize(("units", "per_arcmin"), [("arcmin", 1), ("degrees", 1 / 60), ("arcsec", 60)])
def test_unweighted_pairs_serve_in_treecorrs_units(tmp_path, units, per_arcmin):
    pairs = counted(tmp_path / "xi.txt", None, "GG", units, per_arcmin)
    table = read_pair_table(tmp_path / "xi.txt", 1e12)
    np.testing.assert_allclose(table.edges / ARCMIN, np.geomspace(1, 4, 4), rtol=1e-3)
    np.testing.assert_allclose(table.counts, pairs.npairs, rtol=1e-4)


def test_clustering_takes_the_randoms_pairs(tmp_path):
    randoms = counted(tmp_path / "w.txt", None, "NN")
    np.testing.assert_allclose(read_pair_table(tmp_path / "w.txt", 1e12).counts, randoms.npairs / 4, rtol=1e-3)


def test_the_header_of_a_plain_table_of_pairs_counts(tmp_path):
    theta, counts = np.array([1.0, 2, 4]), np.array([1e4, 4e4, 16e4])
    table = read_pair_table(saved(tmp_path / "a.txt", theta / 60, counts, header="theta [deg], pairs"), 1e12)
    np.testing.assert_allclose(table.theta / ARCMIN, theta)
    for name in ("meanr", "theta_min"):
        with pytest.raises(InputError, match="not the rows' nominal centre"):
            read_pair_table(saved(tmp_path / "a.txt", theta, counts, header=f"{name} npairs"), 1e12)


def cap_spectrum(area):
    """C_l of a cap of this area in sr."""
    ell, x = np.arange(301), 1 - area / (2 * np.pi)
    return ell, np.pi * ((eval_legendre(ell - 1, x) - eval_legendre(ell + 1, x)) / (2 * ell + 1)) ** 2


@pytest.mark.parametrize("area", [0.3, 1.5])
@pytest.mark.parametrize("form", ["monopole", "monopole and modes", "area squared", "share of the sky"])
def test_a_rescaled_mask_spectrum_is_refused_and_the_advice_gives_its_area(tmp_path, area, form):
    ell, c_ell = cap_spectrum(area)
    modes = 2 * ell + 1 if form in ("monopole and modes", "area squared") else 1
    given = modes * c_ell / {"area squared": area**2, "share of the sky": area / (4 * np.pi)}.get(form, c_ell[0])
    mask = {"mask": saved(tmp_path / "mask.txt", ell, given)}
    for stated in ({}, {"area": area / DEG2}):
        assert "scale it so that its first row is A^2 / (4 pi)" in refusal(SOURCES, mask, stated)
    assert "area =" not in refusal(SOURCES, mask, stated)  # That advice would lead from the right area to a wrong one.
    saved(mask["mask"], ell, given * (2 * ell + 1) / modes * area**2 / (4 * np.pi) / given[0])
    assert Footprints.read(survey(SOURCES, mask)).area[0] == pytest.approx(area)


def test_a_mask_whose_monopole_really_is_one_can_be_confirmed(tmp_path):
    ell, c_ell = cap_spectrum(np.sqrt(4 * np.pi))
    mask = {"mask": saved(tmp_path / "mask.txt", ell, (2 * ell + 1) * c_ell)}
    area = re.search(r"with area = ([\d.]+\d)", refusal(SOURCES, mask))[1]
    assert Footprints.read(survey(SOURCES, mask, {"area": area})).area[0] == pytest.approx(np.sqrt(4 * np.pi))


@pytest.mark.parametrize(
    ("kind", "header", "message"),
    [
        (BIAS, "z b b_err", r"column 3 \(b_err\) would be read as a bias"),
        (BIAS, "z_low z_high b", r"column 2 \(z_high\)"),
        (KINDS["r"], "theta_deg r1 r2", "theta is in deg"),
        (MATTER_POWER, "z k[1/Mpc] power", "k is in 1/Mpc"),
        (next(iter(SPECTRA)), "ell bin1 bin2 D_ell", r"Give C\(l\) itself"),
    ],
)
def test_an_ingredient_whose_header_says_something_else_is_refused(tmp_path, kind, header, message):
    path = saved(tmp_path / "table.txt", *[EDGES] * len(header.split()), header=header)
    with pytest.raises(InputError, match=message):
        read_grids(kind, path)


def test_the_named_columns_of_an_ingredient_are_found_though_others_have_other_names(tmp_path):
    z, k = (axis.ravel() for axis in np.meshgrid([0.0, 1, 2], [0.1, 0.5, 1, 5], indexing="ij"))
    (grid,) = read_grids(MATTER_POWER, saved(tmp_path / "power.txt", k, z, k / (1 + z), header="k z P"))
    assert [len(axis) for axis in grid.axes] == [3, 4]


def power_rows():
    z, k = (axis.ravel() for axis in np.meshgrid([0.0, 1, 2, 3], np.geomspace(1e-4, 100, 60), indexing="ij"))
    return z, k, growth(z, 0.3) ** 2 * linear_power(k, **COSMOLOGY)


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("k is in 1/Mpc\nz k power", "a comment suggests that k is in 1/Mpc"),
        ("Delta^2 of the matter\nz k power", r"Give P\(k\) itself"),
        ("k in h/Mpc, P in (Mpc/h)^3\nz k power", "^$"),
        ("k [h Mpc^-1], P [h^-3 Mpc^3]\nz k[h/Mpc] P[Mpc^3/h^3]", "^$"),
    ],
)
def test_a_remark_on_the_units_draws_a_warning_unless_they_are_ours(tmp_path, capsys, header, said):
    read_grids(MATTER_POWER, saved(tmp_path / "power.txt", *power_rows(), header=header))
    assert re.search(said, capsys.readouterr().err)


def test_the_units_of_a_fits_or_an_astropy_table_count(tmp_path):
    table = Table(power_rows(), names=["z", "k", "power"], units={"k": "1/Mpc"})
    table.write(tmp_path / "power.fits")
    for given in (table, tmp_path / "power.fits"):
        with pytest.raises(InputError, match="k is in 1/Mpc"):
            compute({"halo_model": {"matter_power_table": given}})


def test_a_spectrum_in_mpc_is_suspected_without_a_header_and_the_advice_mends_it(capsys):
    (z, k, power), h = power_rows(), COSMOLOGY["h0"]
    for given, said in (((k * h, power / h**3), "divide k by h = 0.7, and multiply P by h^3"), ((k, power), "")):
        compute({"halo_model": {"matter_power_table": np.column_stack([z, *given])}})
        assert said in (warnings := capsys.readouterr().err) and bool(said) == bool(warnings)


def test_band_powers_in_place_of_a_spectrum_are_suspected(capsys):
    ell = np.geomspace(30, 1000, 12)
    c_ell = compute({"cl": {"ell": ell}}).signal
    for factor, warns in ((ell * (ell + 1) / (2 * np.pi), True), (2.0, False)):
        compute({"projection": {"shear_cl_table": np.column_stack([ell, ell**0, ell**0, factor * c_ell])}})
        assert ("give C(l) itself" in capsys.readouterr().err) == warns


@pytest.mark.parametrize("header", ["n_eff[deg^-2]", "n_eff_per_sq_deg", "ngal/sr", "density[1/deg2]"])
def test_a_file_of_densities_in_another_unit_is_refused(tmp_path, header):
    in_file = {"source_n_eff": None, "source_n_eff_file": saved(tmp_path / "n.txt", [20, 30], header=header)}
    assert "not per arcmin^2" in refusal(SOURCES, {"area": 900}, in_file)
    saved(tmp_path / "n.txt", [20, 30], [900, 900], header="n_eff area[deg2]")
    assert len(Samples.read(survey(SOURCES, {"area": 900}, in_file)).sources) == 2


def test_maps_that_are_not_what_they_are_taken_for_are_named(tmp_path, capsys):
    write_maps(tmp_path)
    depth = healpy.read_map(tmp_path / "depth.fits")
    variance = np.divide(1, depth, out=np.zeros(len(depth)), where=depth > 0)
    maps = {"mask": tmp_path / "mask.fits", "source_weight_map": tmp_path / "depth.fits"}
    for given, said in (
        (variance, "multiply it by the square of the weight map"),
        (variance * depth**2, "^$"),
        ([depth, depth**2], "holds 2 maps, and only the first"),
    ):
        healpy.write_map(tmp_path / "noise.fits", given, dtype=np.float32, coord="C", overwrite=True)
        survey(SOURCES, maps, {"source_noise_map": tmp_path / "noise.fits"})
        assert re.search(said, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("header", "z", "said"),
    [
        ("a n", MID / 2, r"column 1 \(a\) is read as the redshift"),
        ("z cdf", MID, "cumulative"),
        ("z counts", MID**2, "Divide each by the width"),
        ("z counts", MID, "^$"),
    ],
)
def test_a_header_that_names_no_density_in_z_draws_a_warning(tmp_path, capsys, header, z, said):
    read_distributions(saved(tmp_path / "nz.txt", z, N, header=header), "centre")
    assert re.search(said, capsys.readouterr().err)
