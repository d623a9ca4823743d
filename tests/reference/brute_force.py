"""Every term of the case's covariance, element by element, on the flat sky. It imports nothing from covsis.

The equations are those of Reischke et al. (2025, arXiv:2410.06962), with the corrections of docs/model.md. Tracers 0
and 1 are the sources, and 2 and 3 the lenses. Distances are in Mpc/h and angles in radians.
"""

import itertools

import numpy as np
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import j1, jv, roots_legendre

from tests.reference import case, haloes
from tests.support import analytic_cosmology as cosmology

ARCMIN, OMEGA_M = np.pi / 10800, case.COSMOLOGY["omega_m"]
AREA, EDGES = case.AREA * (60 * ARCMIN) ** 2, case.THETA_EDGES * ARCMIN
DENSITY = np.array(case.SOURCE_DENSITY + case.LENS_DENSITY) / ARCMIN**2
VARIANCE = np.array([*case.SIGMA_E, 1, 1]) ** 2
LOCAL_BIAS = [0, 0, *case.BIAS]

SHEAR_PAIRS = [(0, 0), (0, 1), (1, 1)]
PAIRS = {
    "xi_plus": SHEAR_PAIRS,
    "xi_minus": SHEAR_PAIRS,
    "gamma_t": [(2, 0), (2, 1), (3, 0), (3, 1)],
    "w": [(2, 2), (2, 3), (3, 3)],
}
ORDER = {"xi_plus": 0, "xi_minus": 4, "gamma_t": 2, "w": 0}
ROWS = [(kind, i, j, ring) for kind, pairs in PAIRS.items() for i, j in pairs for ring in range(len(EDGES) - 1)]

# The nodes in l + 1/2 and in distance have commensurate steps in the logarithm, so every k = (l + 1/2) / chi is on K.
STEP, STRIDE = 0.03, 2
NODES = 1.5 * np.exp(STEP * np.arange(round(np.log(1e5 / 1.5) / STEP)))
CHI = 3700 * np.exp(-STEP * STRIDE * np.arange(round(np.log(3700 / 10) / (STEP * STRIDE))))
K = NODES[0] / CHI[0] * np.exp(STEP * np.arange(len(NODES) + STRIDE * len(CHI)))
D_CHI = STEP * STRIDE * CHI
REDSHIFT = CubicSpline(cosmology.comoving_distance(case.Z, OMEGA_M), case.Z)(CHI)


def kernels():
    """[tracer, chi] in h/Mpc: lensing with alignments for the sources, and b n(chi) for the lenses."""
    n = np.array([values / trapezoid(values, case.Z) for values in case.SOURCE_NZ + case.LENS_NZ])
    n_chi = np.array([np.interp(REDSHIFT, case.Z, values) for values in n])
    n_chi *= cosmology.expansion(REDSHIFT, OMEGA_M) / cosmology.HUBBLE_DISTANCE
    behind = np.maximum(1 - CHI[:, None] / cosmology.comoving_distance(case.Z[1:], OMEGA_M), 0)
    efficiency = trapezoid(n[:2, None, 1:] * behind, case.Z[1:])
    lensing = 1.5 * OMEGA_M / cosmology.HUBBLE_DISTANCE**2 * (1 + REDSHIFT) * CHI * efficiency
    amplitude = case.ALIGNMENT["a"] * ((1 + REDSHIFT) / (1 + case.ALIGNMENT["z0"])) ** case.ALIGNMENT["alpha"]
    alignment = amplitude * 0.0134 * OMEGA_M / cosmology.growth(REDSHIFT, OMEGA_M) * n_chi[:2]
    return np.vstack([lensing - alignment, np.array(case.BIAS)[:, None] * n_chi[2:]])


def nonlinear_power():
    """P[chi, node]."""
    k = NODES / CHI[:, None]
    linear = cosmology.growth(REDSHIFT, OMEGA_M)[:, None] ** 2 * haloes.power(k)
    return cosmology.halofit(REDSHIFT, k, linear, haloes.power(cosmology.K_WIDE), OMEGA_M)


def fine_multipoles():
    """Gauss nodes from l = 1 that resolve every oscillation, and their weights in l dl / (2 pi)."""
    ends = np.union1d(NODES - 0.5, np.arange(1, NODES[-1] - 1, 2 / EDGES[-1]))
    x, weights = roots_legendre(4)
    half = np.diff(ends)[:, None] / 2
    ell = (ends[:-1, None] + half * (x + 1)).ravel()
    return ell, (half * weights).ravel() * ell / (2 * np.pi)


def ring_averages(order, ell):
    """The mean of J_order(l theta) over each ring, as [ring, l], from the antiderivative of x J_order(x)."""
    x = np.outer(EDGES, ell)
    if order == 0:
        primitive = x * j1(x)
    elif order == 2:
        primitive = -x * j1(x) - 2 * jv(0, x)
    else:
        primitive = (x - 8 / x) * j1(x) - 8 * jv(2, x)
    return 2 * np.diff(primitive, axis=0) / np.diff(x**2, axis=0)


def background_variance():
    """S[chi] of a disc, in (Mpc/h)^3."""
    x = np.geomspace(1e-4, 300, 3000)
    k = x / (CHI[:, None] * np.sqrt(AREA / np.pi))
    today = trapezoid(k**2 * haloes.power(k) * (2 * j1(x) / x) ** 2, np.log(x)) / (2 * np.pi)
    return CHI**2 * cosmology.growth(REDSHIFT, OMEGA_M) ** 2 * today


def shot_noise(first, second):
    """The variance of a pair's estimate, over the number of ordered pairs in the ring."""
    (kind, i, j, ring), (other_kind, m, n, other_ring) = first, second
    if (kind, ring) != (other_kind, other_ring):
        return 0.0
    pairs = np.pi * (EDGES[ring + 1] ** 2 - EDGES[ring] ** 2) * AREA * DENSITY[i] * DENSITY[j]
    ways = int((i, j) == (m, n)) + int((i, j) == (n, m))
    return ways * (2 if kind.startswith("xi") else 1) * VARIANCE[i] * VARIANCE[j] / pairs


def calibration(a, b):
    """Cov(m_a, m_b) of two tracers."""
    if a > 1 or b > 1:
        return 0.0
    return case.SIGMA_M[a] * case.SIGMA_M[b] * (1 if a == b else case.M_CORRELATION)


def filtered_halo_model(on_nodes):
    """The response as [row, chi] and the trispectrum as [row, row, chi], integrated over the rows' filters."""
    tree, responses, trispectra = haloes.tree_level(K), [], []
    for number, z in enumerate(REDSHIFT):
        part = slice(STRIDE * number, STRIDE * number + len(NODES))
        response, trispectrum = haloes.response_and_trispectrum(K[part], z, tree[:, part, part])
        responses.append(on_nodes @ response)
        trispectra.append(on_nodes @ trispectrum @ on_nodes.T)
    return np.stack(responses, axis=-1), np.stack(trispectra, axis=-1)


def signal_and_terms():
    """The theory vector, and each term's matrix by name, in the order of `ROWS`."""
    ell, measure = fine_multipoles()
    averages = {order: ring_averages(order, ell) for order in (0, 2, 4)}
    filters = np.array([averages[ORDER[kind]][ring] for kind, _, _, ring in ROWS])
    spline = CubicSpline(np.log(NODES), np.eye(len(NODES)))(np.log(ell + 0.5))
    on_nodes = (filters * measure) @ spline  # Int l dl / (2 pi) W f = on_nodes @ f(NODES), for a smooth f

    kernel, power, noise = kernels(), nonlinear_power(), np.diag(VARIANCE / DENSITY)
    cl = (kernel[:, None] * kernel * D_CHI / CHI**2) @ power @ spline.T
    signal = np.array([measure * filters[row] @ cl[i, j] for row, (_, i, j, _) in enumerate(ROWS)])
    response, trispectrum = filtered_halo_model(on_nodes)
    response -= np.array([[LOCAL_BIAS[i] + LOCAL_BIAS[j]] for _, i, j, _ in ROWS]) * (on_nodes @ power.T)
    background = background_variance()

    terms = {name: np.zeros((len(ROWS), len(ROWS))) for name in ("sva", "mix", "sn", "ng", "ssc", "mult")}
    for a, b in itertools.product(range(len(ROWS)), repeat=2):
        (_, i, j, _), (_, m, n, _) = ROWS[a], ROWS[b]
        modes = measure * filters[a] * filters[b] / AREA
        sight = D_CHI * kernel[i] * kernel[j] * kernel[m] * kernel[n] / CHI**6
        terms["sva"][a, b] = modes @ (cl[i, m] * cl[j, n] + cl[i, n] * cl[j, m])
        terms["mix"][a, b] = modes @ (
            cl[i, m] * noise[j, n] + cl[j, n] * noise[i, m] + cl[i, n] * noise[j, m] + cl[j, m] * noise[i, n]
        )
        terms["sn"][a, b] = shot_noise(ROWS[a], ROWS[b])
        terms["ng"][a, b] = sight @ trispectrum[a, b] / AREA
        terms["ssc"][a, b] = sight @ (response[a] * response[b] * background)
        terms["mult"][a, b] = signal[a] * signal[b] * sum(calibration(x, y) for x in (i, j) for y in (m, n))
    return signal, terms
