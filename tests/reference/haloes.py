"""The matter's halo model, straight from its equations. It imports nothing from covsis.

The mass function and bias are those of Tinker et al. (2010), and the profile is NFW with the concentration of Duffy et
al. (2008). Wavenumbers are in h/Mpc, masses in Msun/h, and spectra in powers of (Mpc/h)^3.
"""

import numpy as np
from scipy.integrate import quad, trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import roots_legendre, sici

from tests.reference.case import COSMOLOGY
from tests.support.analytic_cosmology import growth, linear_power

DENSITY = 2.77537e11 * COSMOLOGY["omega_m"]
MASS = np.geomspace(1e6, 1e17, 111)
WIDE = np.geomspace(1e-9, 1e6, 3000)
LOG_POWER = CubicSpline(np.log(WIDE), np.log(linear_power(WIDE, **COSMOLOGY)))


def power(k):
    """Today's linear spectrum."""
    return np.exp(LOG_POWER(np.log(k)))


def top_hat_sigma():
    """Today's sigma(M), and -dln(sigma)/dln(M)."""
    x = np.outer((3 * MASS / (4 * np.pi * DENSITY)) ** (1 / 3), WIDE)
    window = np.where(x < 1e-3, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
    sigma = np.sqrt(trapezoid(WIDE**3 * power(WIDE) * window**2, np.log(WIDE)) / (2 * np.pi**2))
    return sigma, -CubicSpline(np.log(MASS), np.log(sigma))(np.log(MASS), 1)


SIGMA, SLOPE = top_hat_sigma()


def abundance_and_bias(z):
    """The number density of the haloes in each step of `MASS`, and their bias."""
    beta, phi = 0.589 * (1 + z) ** 0.2, -0.729 * (1 + z) ** -0.08
    eta, gamma = -0.243 * (1 + z) ** 0.27, 0.864 * (1 + z) ** -0.01

    def f(nu):
        return (1 + (beta * nu) ** (-2 * phi)) * nu ** (2 * eta) * np.exp(-gamma * nu**2 / 2)

    nu = 1.686 / (SIGMA * growth(z, COSMOLOGY["omega_m"]))
    number = DENSITY / MASS * f(nu) / quad(f, 0, 15)[0] * nu * SLOPE * np.log(MASS[1] / MASS[0])
    y = np.log10(200)
    cut, a = np.exp(-((4 / y) ** 4)), 0.44 * y - 0.88
    bias = 1 - (1 + 0.24 * y * cut) * nu**a / (nu**a + 1.686**a) + 0.183 * nu**1.5
    return number, bias + (0.019 + 0.107 * y + 0.19 * cut) * nu**2.4


def nfw(k, z):
    """u[k, M], which tends to 1 at low k."""
    c = 10.14 * (MASS / 2e12) ** -0.081 * (1 + z) ** -1.01
    x = np.outer(k, (3 * MASS / (800 * np.pi * DENSITY)) ** (1 / 3) / c)
    si, ci = np.subtract(sici((1 + c) * x), sici(x))
    return (np.sin(x) * si + np.cos(x) * ci - np.sin(c * x) / ((1 + c) * x)) / (np.log(1 + c) - c / (1 + c))


def angle_averages(k, q, psi, weights):
    """Today's <P>, <B> and <T> at tree level, for lists of k <= q. The angle between k and -q is psi."""
    h, p_k, p_q = np.sin(psi[:, None] / 2) ** 2, power(k), power(q)
    s2 = (k - q) ** 2 + 4 * k * q * h

    def f2(a, b):
        x = a * (a - b + 2 * b * h)
        return 5 / 7 - x / 2 * (1 / a**2 + 1 / s2) + 2 / 7 * x**2 / (a**2 * s2)

    g, p_s, r = p_k * f2(k, q) + p_q * f2(q, k), power(np.sqrt(s2)), q / k
    f3_above, f3_below = -(r**2) / 12 + 1 / 21 - 1 / (36 * r**2), -1 / (14 * r**2) + 1 / (126 * r**4)
    bispectrum = 12 / 7 * p_k * p_q + 2 * weights @ (p_s * g)
    trispectrum = 8 * weights @ (p_s * g**2) + 12 * p_k * p_q * (p_k * f3_above + p_q * f3_below)
    return np.array([weights @ p_s, bispectrum, trispectrum])


def tree_level(k):
    """Today's <P>, <B> and <T>, each as [k, q], on a rising grid."""
    t, weights = roots_legendre(48)
    t = (t + 1) / 2
    crowded = np.pi * t**3, 1.5 * t**2 * weights  # P(|k + q|) peaks at small psi if k is close to q.
    even = np.pi * (np.arange(12) + 0.5) / 12, np.full(12, 1 / 12)
    tables = np.zeros((3, len(k), len(k)))
    for offset in range(len(k)):
        low, high = np.arange(len(k) - offset), np.arange(offset, len(k))
        # The two parts of <T> cancel as (k / q)^2. Past q / k = 1000, <T> / P(k)^2 has converged and is held.
        held = np.maximum(k[low], k[high] / 1000)
        values = angle_averages(held, k[high], *(crowded if k[offset] < 2 * k[0] else even))
        values *= (power(k[low]) / power(held)) ** np.arange(3)[:, None]
        tables[:, low, high] = tables[:, high, low] = values
    return tables


def response_and_trispectrum(k, z, tree):
    """dP/d(delta_b) as [k] and T(k, -k, q, -q) as [k, q], from the tables of `tree_level` on that grid."""
    (number, bias), u, d2 = abundance_and_bias(z), nfw(k, z), growth(z, COSMOLOGY["omega_m"]) ** 2
    m, biased, p = u * MASS / DENSITY, number * bias, d2 * power(k)
    i1 = m @ biased + (1 - biased @ MASS / DENSITY) * u[:, 0]
    i2, i3, i4 = (m * biased) @ m.T, (m * biased) @ (m**2).T, (m**2 * number) @ (m**2).T
    response = (68 / 21 - (3 + LOG_POWER(np.log(k), 1)) / 3) * i1**2 * p + np.diag(i2)
    one_and_three, both = 2 * (p * i1)[:, None] * i3, np.outer(i1, i1)
    two_halo = one_and_three + one_and_three.T + 2 * d2 * tree[0] * i2**2
    return response, i4 + two_halo + 4 * d2**2 * tree[1] * both * i2 + d2**3 * tree[2] * both**2
