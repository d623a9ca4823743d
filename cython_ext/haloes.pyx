"""The halo model's loops over three-dimensional grids: NFW profiles, tree-level averages and the trispectrum."""

import numpy as np

from libc.math cimport cos, exp, log, sin


cdef inline double lookup(const double[::1] table, double position) noexcept nogil:
    """Four-point Lagrange interpolation at a fractional index, continued as a cubic past the ends."""
    cdef Py_ssize_t i = min(max(<Py_ssize_t>position, 1), table.shape[0] - 3)
    cdef double t = position - i
    return (
        t * (t - 1) * ((t + 1) * table[i + 2] - (t - 2) * table[i - 1]) * (1.0 / 6)
        + (t + 1) * (t - 2) * ((t - 1) * table[i] - t * table[i + 1]) / 2
    )


def nfw(const double[::1] k, const double[:, ::1] scale_radius, const double[:, ::1] concentration,
        double start, double step, const double[::1] f, const double[::1] g):
    """u[z, k, M] from the auxiliary functions f and g of Si and Ci, tabulated at ln x = start, start + step, ...

    u = [g(x) + (f(y) - 1/y) sin(cx) - g(y) cos(cx)] / [ln(1 + c) - c / (1 + c)], with x = k r_s and y = (1 + c) x.
    The table `f` holds f(y) - 1/y. Below cx = 1e-3, u is 1 to better than 2e-7.
    """
    if scale_radius.shape[0] != concentration.shape[0] or scale_radius.shape[1] != concentration.shape[1]:
        raise ValueError("nfw needs radii and concentrations of one shape.")
    result = np.empty((scale_radius.shape[0], k.shape[0], scale_radius.shape[1]))
    cdef double[:, :, ::1] u = result
    cdef double[::1] k_position = (np.log(k) - start) / step
    cdef double c, phase, inner, outer, norm
    cdef Py_ssize_t z, m, i
    with nogil:
        for z in range(u.shape[0]):
            for m in range(u.shape[2]):
                c = concentration[z, m]
                inner = log(scale_radius[z, m]) / step
                outer = inner + log(1 + c) / step
                norm = 1 / (log(1 + c) - c / (1 + c))
                for i in range(u.shape[1]):
                    phase = c * k[i] * scale_radius[z, m]
                    u[z, i, m] = 1 if phase < 1e-3 else norm * (
                        lookup(g, k_position[i] + inner)
                        + lookup(f, k_position[i] + outer) * sin(phase)
                        - lookup(g, k_position[i] + outer) * cos(phase)
                    )
    return result


cdef inline double f2(double k, double per_k, double q, double h, double per_s2) noexcept nogil:
    """F2(-k, k + q), given 1 / k and 1 / s^2, in a form that keeps its digits as s = |k + q| goes to zero."""
    cdef double x = k - q + 2 * q * h
    return 5.0 / 7 - 0.5 * x * (per_k + k * per_s2) + 2.0 / 7 * x * x * per_s2


def angle_averages(const double[::1] k, const double[::1] q, const double[::1] power_k, const double[::1] power_q,
                   const double[::1] haversine, const double[::1] weight,
                   double start, double step, const double[::1] ln_power):
    """[3, pair]: the averages of P(s), P(s) G and P(s) G^2, where G = P(k) F2(-k, k+q) + P(q) F2(-q, k+q).

    s^2 = (k - q)^2 + 4 k q h at each h of `haversine`. ln P is tabulated at ln k = start, start + step, ...
    """
    if not (k.shape[0] == q.shape[0] == power_k.shape[0] == power_q.shape[0] and haversine.shape[0] == weight.shape[0]):
        raise ValueError("angle_averages needs one value of each array for each pair, and one weight for each angle.")
    result = np.zeros((3, k.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] power = np.empty(weight.shape[0]), square = np.empty(weight.shape[0])
    cdef double per_k, per_q, per_s2, per_step = 1 / step, g, plain, once, twice
    cdef Py_ssize_t count = weight.shape[0], i, j
    with nogil:
        for i in range(k.shape[0]):
            # Short loops let the processor overlap the angles, which one long chain of log and exp would not.
            for j in range(count):
                square[j] = (k[i] - q[i]) * (k[i] - q[i]) + 4 * k[i] * q[i] * haversine[j]
                power[j] = log(square[j])
            for j in range(count):
                power[j] = lookup(ln_power, max((0.5 * power[j] - start) * per_step, 0))
            for j in range(count):
                power[j] = weight[j] * exp(power[j])
            per_k, per_q, plain, once, twice = 1 / k[i], 1 / q[i], 0, 0, 0
            for j in range(count):
                per_s2 = 1 / square[j]
                g = power_k[i] * f2(k[i], per_k, q[i], haversine[j], per_s2)
                g += power_q[i] * f2(q[i], per_q, k[i], haversine[j], per_s2)
                plain, once, twice = plain + power[j], once + power[j] * g, twice + power[j] * g * g
            out[0, i], out[1, i], out[2, i] = plain, once, twice
    return result


def add_several_haloes(double[:, ::1] total, const double[:, ::1] single, const double[::1] power, triples, doubles,
                       const double[:, :, ::1] averages):
    """Add T2h + T3h + T4h at one redshift to total[k, q], as `halo_model/polyspectra/trispectrum.py` writes them out.

    single    [4, k] I_a, I_b, I_c and I_d; `power[k]` is the linear P
    triples   I_bcd, I_acd, I_dab and I_cab, each [k, q]
    doubles   I_ac, I_bd, I_ad and I_bc, each [k, q]
    averages  [3, k, q] <P>, <B> and <T>
    Returns [3, k]: what multiplies each of the `averages` at q = k.
    """
    cdef const double[:, ::1] bcd, acd, dab, cab, ac, bd, ad, bc
    bcd, acd, dab, cab = triples
    ac, bd, ad, bc = doubles
    cdef Py_ssize_t n = power.shape[0], k, q
    shapes = [np.shape(array) for array in (total, *triples, *doubles, single, averages)]
    if shapes != 9 * [(n, n)] + [(4, n), (3, n, n)]:
        raise ValueError("add_several_haloes needs arrays on one grid of k and q.")
    result = np.empty((3, n))
    cdef double[:, ::1] along = result
    cdef double a, b, c, d, two, three, four
    with nogil:
        for k in range(n):
            a, b = single[0, k], single[1, k]
            for q in range(n):
                c, d = single[2, q], single[3, q]
                two = ac[k, q] * bd[k, q] + ad[k, q] * bc[k, q]
                three = a * (c * bd[k, q] + d * bc[k, q]) + b * (c * ad[k, q] + d * ac[k, q])
                four = (a * b) * (c * d)
                total[k, q] += (
                    power[k] * (a * bcd[k, q] + b * acd[k, q]) + power[q] * (c * dab[k, q] + d * cab[k, q])
                    + two * averages[0, k, q] + three * averages[1, k, q] + four * averages[2, k, q]
                )
                if q == k:
                    along[0, k], along[1, k], along[2, k] = two, three, four
    return result
