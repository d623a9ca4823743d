"""Spectra, responses and trispectra with lenses, against pyccl on the same tables of P(k)."""

import re
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.special import erf, j1

from covsis.common.arrays import ARCMIN, CRITICAL_DENSITY, DEG2, HUBBLE_DISTANCE
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import evaluate
from covsis.common.records.halo_model import Galaxies, GalaxySpectra, Responses, Trispectra, channel
from covsis.common.records.projection import Spectra
from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Samples
from covsis.halo_model.occupation import ConditionalStellarMassFunction
from tests.galaxies.surveys import CSMF, LENSES, SMF, SOURCES, ZHENG, gaussian, ini, nz_files, report, rows, top_hat
from tests.support.pipelines import COSMOLOGY, run

pyccl = pytest.importorskip("pyccl")
from tests.support import ccl as support  # noqa: E402

H = COSMOLOGY["h0"]
BIASES, SLOPES = [1.3, 1.5, 1.8], [0.1, 0.4, 0.9]
SATELLITE_FACTOR = 0.6


def angular_spectra(folder, **projection):
    """One source bin; two broad lens bins with a narrow one between them."""
    files = nz_files(folder, gaussian(0.45, 0.07), gaussian(0.6, 0.01), gaussian(0.75, 0.1))
    survey = SOURCES | {"source_z_edges": "0.7 1.2", "source_n_eff": 3, "source_sigma_e": 0.27}
    values = {
        "bias_lens": {f"b{i}": b for i, b in enumerate(BIASES, 1)},
        "magnification_lens": {f"s{i}": s for i, s in enumerate(SLOPES, 1)},
    }
    survey |= {"lens_nz": files, "lens_n_eff": "1 1 1"}
    settings = ini({}, survey, projection={"sky": "curved", **projection}, terms={"include": "gaussian"})
    return run(settings, values, "cosmology survey halo_model projection")


def pyccl_spectra(block, cosmology, ell, rsd=False, z_max=None, **options):
    """[tracer, tracer, l]. Each n(z) is handed over as far as `z_max`, or else to its own end."""
    samples, tracers = Samples.read(block), []
    for number, distribution in enumerate((*samples.sources, *samples.lenses), -1):
        z = np.arange(0, z_max or distribution.z[-1], 1e-3)
        dndz = z, evaluate(distribution, z)
        if number < 0:
            tracers.append(pyccl.WeakLensingTracer(cosmology, dndz=dndz))
            continue
        bias, slope = (z, BIASES[number] + 0 * z), (z, SLOPES[number] + 0 * z)
        tracers.append(pyccl.NumberCountsTracer(cosmology, dndz=dndz, bias=bias, mag_bias=slope, has_rsd=rsd))
    cl = np.zeros((len(tracers), len(tracers), len(ell)))
    for i, j in combinations_with_replacement(range(len(tracers)), 2):
        cl[i, j] = cl[j, i] = pyccl.angular_cl(cosmology, tracers[i], tracers[j], ell, **options)
    return cl


def spectrum_error(block, ell, theirs):
    """The largest, in units of sqrt(C_ii C_jj)."""
    spectra, scale = Spectra.read(block), np.sqrt(np.einsum("iil->il", theirs))
    ours = spline(np.log(spectra.ell + 0.5), spectra.cl, np.log(ell + 0.5))
    return np.max(np.abs(ours - theirs) / (scale[:, None] * scale))


def test_limber_spectra_with_magnification(tmp_path):
    block, ell = angular_spectra(tmp_path), np.array([2.0, 5, 20, 100, 500, 3000, 10_000])
    report("Limber", spectrum_error(block, ell, pyccl_spectra(block, support.cosmology(block), ell)), 5e-3)


@pytest.mark.parametrize("rsd", [False, True])
@pytest.mark.long
def test_exact_spectra_with_magnification(tmp_path, rsd):
    block, ell = angular_spectra(tmp_path, limber="F", rsd=rsd), np.array([2.0, 4, 10, 30, 100, 300, 1000])
    cosmology = support.cosmology(block)
    linear = {"p_of_k_a": cosmology.get_linear_power(), "rsd": rsd}
    # pyccl's exact integrals start at k = l / chi_max, so they need an n(z) that goes on far beyond the galaxies.
    # Its Limber integrals can then miss the narrow bin, so the two parts are asked for separately.
    exact = {"z_max": 2.4, "l_limber": 2000, "fkem_chi_min": 0.01, "fkem_Nchi": 6000}
    theirs = pyccl_spectra(block, cosmology, ell, p_of_k_a_lin=linear["p_of_k_a"], **linear, **exact)
    theirs += pyccl_spectra(block, cosmology, ell, rsd) - pyccl_spectra(block, cosmology, ell, **linear)
    report(f"non-Limber, rsd = {rsd}", spectrum_error(block, ell, theirs), 5e-3)


class IndependentSatellites(pyccl.halos.HaloProfileHOD):
    """Zheng's mean numbers. With `ns_independent`, satellites do not need their own halo to have a central."""

    def _Ns(self, mass, a):
        return self._Nc(mass, a) * super()._Ns(mass, a)


def zheng_profile(kind, concentration, **options):
    return kind(
        is_number_counts=False,
        mass_def="200m",
        concentration=concentration,
        log10Mmin_0=ZHENG["log10_m_min"] - np.log10(H),
        siglnM_0=ZHENG["sigma_log10_m"] * np.log(10),
        log10M0_0=ZHENG["log10_m0"] - np.log10(H),
        log10M1_0=ZHENG["log10_m1"] - np.log10(H),
        alpha_0=ZHENG["alpha"],
        bg_0=1 / SATELLITE_FACTOR,
        **options,
    )


@pytest.fixture(scope="module")
def zheng():
    """Our block, and pyccl's cosmology, calculator and profiles: the matter's, then the galaxies'."""
    settings = ini({}, LENSES, halo_model={"galaxies": "zheng07", "one_halo_damping": 0})
    values = {"hod_parameters": ZHENG, "concentration_factors": {"satellites": SATELLITE_FACTOR}}
    block = run(settings, values, "cosmology survey halo_model projection")
    calculator, matter = support.halo_model()
    galaxies = zheng_profile(IndependentSatellites, matter.concentration, ns_independent=True)
    return block, support.cosmology(block), calculator, (matter, galaxies)


def two_point(a, b):
    return pyccl.halos.Profile2ptHOD() if a == b == 1 else pyccl.halos.Profile2pt()


def row_of(table, *fields):
    return table.values[list(table.channels).index(channel(*fields))]


@pytest.mark.parametrize("fields", [(0, 1), (1, 1)])
def test_zheng_spectra(zheng, fields):
    block, cosmology, calculator, profiles = zheng
    (table,) = GalaxySpectra.read(block).tables
    chosen = np.flatnonzero((table.k > 1e-3) & (table.k < 30))[::5]
    theirs = H**3 * pyccl.halos.halomod_power_spectrum(
        cosmology, calculator, H * table.k[chosen], 1 / (1 + table.z), profiles[fields[0]],
        prof2=profiles[fields[1]], prof_2pt=two_point(*fields),
    )  # fmt: skip
    report(f"Zheng P{fields}", np.abs(row_of(table, *fields)[:, chosen] / theirs - 1).max(), 0.02)


def test_satellites_that_need_a_central_add_pairs_only_inside_haloes(zheng):
    """pyccl's default differs from our model, by the amount that the manual quotes."""
    block, cosmology, calculator, (_, galaxies) = zheng
    (table,) = GalaxySpectra.read(block).tables
    default = zheng_profile(pyccl.halos.HaloProfileHOD, galaxies.concentration)
    chosen = np.searchsorted(table.k, [1, 10, 30])
    arguments = cosmology, calculator, H * table.k[chosen], 1 / (1 + table.z[2]), default
    theirs = H**3 * pyccl.halos.halomod_power_spectrum(*arguments, prof_2pt=two_point(1, 1))
    excess = theirs / row_of(table, 1, 1)[2, chosen] - 1
    print("Zheng P_gg, pyccl's default over ours at k = 1, 10, 30:", excess.round(4))
    assert abs(excess[0]) < 0.005 and 0.04 < excess[2] < 0.08


@pytest.mark.parametrize("fields", [(0, 1), (1, 1)])
def test_zheng_responses(zheng, fields):
    block, cosmology, calculator, profiles = zheng
    table = Responses.read(block).tables[-1]
    chosen = np.flatnonzero((table.k > 1e-3) & (table.k < 30))[::2]
    # pyccl returns two responses, and here the second is the matter's.
    factors = pyccl.halos.halomod_Tk3D_SSC(
        cosmology, calculator, profiles[fields[0]], prof2=profiles[fields[1]], prof3=profiles[0], prof4=profiles[0],
        prof12_2pt=two_point(*fields), prof34_2pt=pyccl.halos.Profile2pt(),
        lk_arr=np.log(H * table.k[chosen]), a_arr=1 / (1 + table.z[::-1]),
    ).get_spline_arrays()[-1]  # fmt: skip
    error = row_of(table, *fields)[:, chosen] / (H**3 * factors[0][::-1]) - 1
    report(f"Zheng response {fields}", np.abs(error).max(), 0.05)


def test_zheng_bias_and_predicted_density(zheng):
    block, cosmology, calculator, (_, profile) = zheng
    galaxies, z = Galaxies.read(block), np.array([0.15, 0.3, 0.45])
    theirs = pyccl.halos.halomod_bias_1pt(cosmology, calculator, 1e-4, 1 / (1 + z), profile)
    report("Zheng bias", np.abs(np.interp(z, galaxies.z, galaxies.mean_bias[0]) / theirs - 1).max(), 0.01)
    # A complete top-hat slice holds A Int n dV galaxies.
    sharp = run(
        ini(
            {},
            LENSES | {"lens_photoz_scatter": None, "lens_parent": "9 0 9"},
            halo_model={"galaxies": "zheng07"},
            terms={"include": "sn"},
        ),
        {"hod_parameters": ZHENG},
        "cosmology survey halo_model",
    )
    (note,) = StageReport.read(sharp, "halo_model").notes
    predicted, given = map(float, re.findall(r"([\d.]+) / ([\d.]+\d)", note)[1])
    volume = np.diff(pyccl.comoving_radial_distance(cosmology, 1 / (1 + z[1:])) ** 3)[0] / 3
    assert given == 0.4
    assert predicted == pytest.approx(
        volume * profile.get_normalization(cosmology, 1 / 1.375, hmc=calculator) * ARCMIN**2, rel=0.02
    )


def test_zheng_trispectrum_with_one_galaxy_leg(zheng):
    block, cosmology, calculator, (matter, galaxies) = zheng
    wanted = [channel(0, 0), channel(0, 1)]
    table, values = next(
        (table, values)
        for table in Trispectra.read(block).tables
        for channels, values in zip(table.channels.tolist(), table.values, strict=True)
        if channels == wanted
    )
    chosen = np.searchsorted(table.k, [0.01, 0.05, 0.2, 0.7, 2, 8])
    arguments = cosmology, calculator, H * table.k[chosen], 1 / (1 + table.z[2]), matter
    # pyccl 3.3 misses a normalisation in its 1 + 3 term if the galaxies are the fourth leg.
    legs = {"prof2": matter, "prof3": galaxies, "prof4": matter}
    parts = [getattr(pyccl.halos, f"halomod_trispectrum_{part}") for part in ("1h", "2h_13", "2h_22", "3h", "4h")]
    theirs = H**9 * sum(part(*arguments, **legs) for part in parts).T
    # Near k = q, our table leaves out the ridge.
    error = np.abs(values[2][np.ix_(chosen, chosen)] / theirs - 1)
    report("Zheng trispectrum", error[~np.eye(len(chosen), dtype=bool)].max(), 0.05)


def test_smf_cross_terms_from_pyccl_haloes(tmp_path):
    """Both terms between the SMF and C(l) of every probe, by direct quadrature over pyccl's haloes and kernels."""
    survey = SOURCES | {"lens_nz": nz_files(tmp_path, top_hat(0.2, 0.35)), "lens_n_eff": 0.1}
    survey |= {"lens_stellar_mass_edges": "10.3 11"}
    ell, edges, area = np.array([60.0, 2000]), np.array([10.0, 10.4, 10.8, 11.2]), 500 * DEG2
    spectra = {"types": "cl_e cl_ggl cl_clustering", "ell": "60 2000", "source_bins": 2}
    options = ini({"cl": spectra, "smf": SMF}, survey, halo_model={"galaxies": "csmf"}, terms={"model": "standard"})
    block = run(options, {"hod_parameters": CSMF})
    result, cosmology, (calculator, nfw) = Covariance.read(block), support.cosmology(block), support.halo_model()
    hod, lensing = ConditionalStellarMassFunction(**CSMF), support.shear_tracers(cosmology, block)[1]
    mass = np.logspace(8, 16, 321)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    bispectrum, super_sample, volume = np.zeros((3, 3, 2)), np.zeros((3, 3, 2)), 0
    for z, dz in zip(0.275 + 0.075 * nodes, 0.075 * weights, strict=True):
        a = 1 / (1 + z)
        chi, dchi = H * cosmology.comoving_radial_distance(a), dz * HUBBLE_DISTANCE / cosmology.h_over_h0(a)
        k, number = (ell + 0.5) / chi, calculator.mass_function(cosmology, mass / H, a) / H**3 / 40
        biased = number * calculator.halo_bias(cosmology, mass / H, a)

        def power(k, a=a):
            return H**3 * cosmology.linear_matter_power(H * k, a)

        u = nfw.fourier(cosmology, H * k, mass / H, a).T * H / mass
        m = u * mass / (CRITICAL_DENSITY * COSMOLOGY["omega_m"])
        c, s = hod.centrals(mass, z, (10.3, 11)), hod.satellites(mass, z, (10.3, 11))
        c, s, b_g = np.array([c, s, (c + s) * biased]) / ((c + s) @ number)
        s, b_g = s * u, b_g.sum()
        bins = list(zip(edges, edges[1:], strict=False))
        centrals, satellites = (
            [kind(mass, z, e) / (e[1] - e[0]) for e in bins] for kind in (hod.centrals, hod.satellites)
        )
        counts, centrals = np.add(centrals, satellites), np.array(centrals)
        # Each field's leg, I^1_1, radial kernel and bias.
        matter = (
            m,
            m @ biased + 1 - (mass @ biased) / (CRITICAL_DENSITY * COSMOLOGY["omega_m"]),
            lensing.get_kernel(chi / H)[0] / H,
            0,
        )
        galaxy = c + s, (c + s) @ biased, dz / dchi / 0.15, b_g
        wide = np.geomspace(1e-4, 1, 2000)
        x = wide * chi * np.sqrt(area / np.pi)
        variance = chi**2 * np.trapezoid(wide**2 * power(wide) * (2 * j1(x) / x) ** 2, np.log(wide)) / (2 * np.pi)
        slope = np.log(power(1.01 * k) / power(k / 1.01)) / (2 * np.log(1.01))
        probes = [(matter, matter, m * m), (galaxy, matter, (c + s) * m), (galaxy, galaxy, 2 * c * s + s * s)]
        for probe, ((x_a, i_a, w_a, b_a), (x_b, i_b, w_b, b_b), pair) in enumerate(probes):
            two_halo = i_a * ((counts * biased) @ x_b.T) + i_b * ((counts * biased) @ x_a.T)
            bispectrum[:, probe] += dchi * w_a * w_b / chi**2 * ((counts * number) @ pair.T + power(k) * two_halo)
            # A counted central leaves no room for the central of a lens leg.
            c_a, c_b = c * bool(b_a), c * bool(b_b)
            twice = (centrals * number) @ (c_a * (x_b - c_b) + c_b * (x_a - c_a)).T
            twice += power(k) * (np.outer((centrals * biased) @ c_b, i_a) + np.outer((centrals * biased) @ c_a, i_b))
            bispectrum[:, probe] -= dchi * w_a * w_b / chi**2 * twice
            response = (47 / 21 - slope / 3) * i_a * i_b * power(k) + pair @ biased
            response -= (b_a + b_b) * (i_a * i_b * power(k) + erf(k / 0.1) * (pair @ number))
            super_sample[:, probe] += area * dchi * w_a * w_b / chi**2 * variance * np.outer(counts @ biased, response)
        volume += area * dchi * chi**2
    cross = np.ix_(rows(result, "smf"), rows(result, "cl"))
    for name, ours, theirs in [("bispectrum", result.sva + result.ng, bispectrum), ("SSC", result.ssc, super_sample)]:
        theirs = theirs.reshape(3, -1) / volume
        report(f"SMF x C(l), {name}", np.abs(ours[cross] / theirs - 1).max(), 0.02)
