"""The Gaussian terms of quadratic estimators on a survey's maps. Nothing here uses covsis.

The data are x = w s + n, for a weight w, a signal s and white noise n of the local power v. Lenses lose their own mean.
An estimator is x^T K x, so two of them have the covariance 2 tr(K C K' C), where C = S + V is that of x.
For fields u whose outer products sum to S, and y = K u,

    sva = 2 Sum_u y^T S y',        mix = 4 Sum_u y^T V y'.

The modes that the footprint sees most of are summed one by one, and the rest are drawn at random. The pure noise is a
sum over pairs, and what the lenses' mean takes from it has rank two.
"""

import healpy as hp
import numpy as np
from ducc0 import sht
from ducc0.healpix import Healpix_Base

from tests.validation.footprints.estimators import WIGNER, angle_grid, estimators
from tests.validation.footprints.surveys import spectra
from tests.validation.mocks.wigner import wigner_d

LMAX, LEADING, PROBES = 320, 70, 40
LOW_PASS = 50
"""The leading modes are sought below about this multipole."""


class Rings:
    """The HEALPix rings that a footprint touches. Maps are [component, pixel], and a_lm are [E or B, lm]."""

    def __init__(self, seen, lmax):
        info = Healpix_Base(hp.get_nside(seen), "RING").sht_info()
        starts, touched = info["ringstart"].astype(int), np.flatnonzero(seen)
        first, last = np.searchsorted(starts, touched[[0, -1]], side="right") - 1
        self.geometry = {name: info[name][first : last + 1] for name in ("theta", "nphi", "phi0", "ringstart")}
        self.geometry["ringstart"] = self.geometry["ringstart"] - info["ringstart"][first]
        self.pixels = slice(starts[first], starts[last] + int(info["nphi"][last]))
        self.lmax, self.area = lmax, 4 * np.pi / seen.size
        self.ell, self.m = hp.Alm.getlm(lmax)
        self.root_count = np.sqrt(1 + (self.m > 0), dtype=np.float32)

    def to_map(self, alm):
        return sht.synthesis(alm=alm.astype("c8", copy=False), lmax=self.lmax, spin=2 * len(alm) - 2, **self.geometry)

    def to_alm(self, maps):
        maps = np.multiply(maps, self.area, dtype="f4")
        return sht.adjoint_synthesis(map=maps, lmax=self.lmax, spin=2 * len(maps) - 2, **self.geometry)


def correlations(maps, theta):
    """Int dOmega a(x) <b(x')> [map, map, theta], with x' at theta from x. Each pixel is split in four."""
    nside = 2 * hp.get_nside(maps[0])
    maps = [hp.ud_grade(own, nside) for own in maps]
    rings = Rings(np.any(maps, axis=0), 1024)
    alms = [rings.to_alm(own[None, rings.pixels])[0].astype(complex) for own in maps]
    ell = np.arange(rings.lmax + 1)
    taper = np.sin(np.pi / 2 * np.minimum(2 - 2 * ell / rings.lmax, 1)) ** 2
    power = np.array([[hp.alm2cl(a, b) for b in alms] for a in alms])
    return power * (2 * ell + 1) * taper @ wigner_d(0, 0, rings.lmax, np.cos(theta))


def weight_and_noise(tracer, nside):
    """The noise is scaled so that area x Int v / (Int w)^2 is the tracer's noise level."""
    w = tracer.mask if tracer.weight is None else tracer.weight
    w, v = (hp.ud_grade(np.asarray(own, float), nside) for own in (w, w if tracer.noise is None else tracer.noise))
    return w, v * tracer.noise_level * w.mean() ** 2 / (tracer.mask.mean() * v.mean())


class Traces:
    """With `refinement` 2, the maps and the multipoles have twice the resolution.

    A set of *modes* is a real vector of unit variance, which C(l)^(1/2) turns into the signal of every tracer.
    """

    def __init__(self, survey, refinement=1):
        nside, self.spins = refinement * hp.get_nside(survey.tracers[0].mask), [t.spin for t in survey.tracers]
        w, v = np.swapaxes([weight_and_noise(tracer, nside) for tracer in survey.tracers], 0, 1)
        self.rings = rings = Rings(w.any(axis=0), refinement * LMAX)
        self.w, self.v = np.float32(w[:, rings.pixels]), np.float32(v[:, rings.pixels])
        self.seen = np.flatnonzero(self.w.any(axis=0))
        theta, self.solid_angle = angle_grid(survey.angles)
        self.pair_weight, self.pair_noise = correlations(w, theta), correlations(v / v.max(), theta) * v.max() ** 2
        self.rows = estimators(survey, lambda i, j: self.pair_weight[i, j])
        self.wigner = {name: wigner_d(*mn, rings.lmax, np.cos(theta)) for name, mn in WIGNER.items()}
        self.cl = spectra(survey.tracers, np.arange(rings.lmax + 1.0))
        root = np.float32(np.linalg.cholesky(self.cl.T)).transpose(1, 2, 0)
        self.root = root.take(rings.ell, axis=2) * (rings.ell > 0)
        self.filters = [self._filter(row) for row in self.rows]

    def _filter(self, row):
        """F[E or B, lm], over the square root of the row's pure noise, which keeps single precision in range."""
        responses = {name: self.wigner[name] @ (own * self.solid_angle) for name, own in row.profiles.items()}
        both = [sum(responses.values()), responses.get("xi_plus", 0) - responses.get("xi_minus", 0) + np.zeros(1)]
        both = np.array(np.broadcast_arrays(*both)) / np.sqrt(self.white_noise(row, row))
        return np.float32(both).take(self.rings.ell, axis=1)

    def white_noise(self, row, other):
        (i, j), shared = row.pair, [name for name in row.profiles if name in other.profiles]
        if row.pair != other.pair or not shared:
            return 0.0
        product = sum(row.profiles[name] * other.profiles[name] for name in shared)
        ways = (1 + (i == j)) * (2 if self.spins[i] and self.spins[j] else 1)
        return ways * product @ (self.pair_noise[i, j] * self.solid_angle)

    def mean(self):
        """The rows' expectation, without the lenses' integral constraint."""
        modes = (2 * np.arange(self.rings.lmax + 1) + 1) / (4 * np.pi)
        return np.array([
            sum((modes * self.cl[row.pair]) @ self.wigner[name] @ (own * self.pair_weight[row.pair] * self.solid_angle)
                for name, own in row.profiles.items())
            for row in self.rows
        ])  # fmt: skip

    def less_mean(self, tracer, field):
        w = self.w[tracer]
        return field if self.spins[tracer] else field - np.float32(np.sum(field * w, dtype=float) / w.sum(dtype=float))

    def signal(self, modes):
        """The field of each tracer."""
        alm = np.sum(self.root * (np.float32(modes).view("c8").reshape(len(self.w), -1) / self.rings.root_count), 1)
        fields = [self.rings.to_map(np.array([a, 0 * a][: 1 + s // 2])) for a, s in zip(alm, self.spins, strict=True)]
        return [self.less_mean(tracer, field) for tracer, field in enumerate(fields)]

    def modes_of(self, fields):
        """The transpose of w x `signal`, for a dictionary of fields that have lost their mean."""
        parts = [self.root[t] * self.rings.to_alm(self.w[t] * field)[0] for t, field in fields.items()]
        return (sum(parts) * self.rings.root_count).view("f4").ravel()

    def filtered(self, data):
        """Yield K x of each row, as a dictionary of the tracers on which it is not zero."""
        alms = [self.rings.to_alm(field) for field in data]
        for row, response in zip(self.rows, self.filters, strict=True):
            fields, ways = {}, {row.pair, row.pair[::-1]}
            for source, target in ways:
                alm = np.zeros((1 + self.spins[target] // 2, self.rings.ell.size), "c8")
                shared = min(len(alm), len(alms[source]))
                alm[:shared] = alms[source][:shared] * response[:shared] / len(ways)
                fields[target] = self.rings.to_map(alm)
            yield fields

    def on_noise(self, fields):
        """V^(1/2) y, as one vector."""
        result = np.zeros((len(self.w), 2, self.seen.size), "f4")
        for t, field in fields.items():
            result[t, : len(field)] = np.sqrt(self.v[t, self.seen] * self.rings.area) * field[:, self.seen]
        return result.ravel()

    def signal_terms(self, modes):
        """What one set of modes adds to sva and to mix, [2, row, row]."""
        with_signal, with_noise = [], []
        for fields in self.filtered([w * field for w, field in zip(self.w, self.signal(modes), strict=True)]):
            fields = {t: self.less_mean(t, field) for t, field in fields.items()}
            with_signal.append(self.modes_of(fields))
            with_noise.append(self.on_noise(fields))
        return np.array([2 * _gram(with_signal), 4 * _gram(with_noise)])

    def noise_term(self, scale):
        """A lens's mean adds L = a a^T - b b^T to V, and so 2 tr(K L K' (2 V + L)) = 2 tr(K L K' (V + (V + L)))."""
        total = np.array([[self.white_noise(row, other) for other in self.rows] for row in self.rows]) / scale
        for lens in np.flatnonzero(np.equal(self.spins, 0)):
            w, v = np.float64(self.w[lens]), np.float64(self.v[lens])
            norm = np.sqrt(v.sum() * self.rings.area)
            for sign, vector in ((1, (w * v.sum() / w.sum() - v) / norm), (-1, v / norm)):
                data = [np.tile(vector * (t == lens), (1 + spin // 2, 1)) for t, spin in enumerate(self.spins)]
                rows = list(self.filtered(data))
                centred = [{t: self.less_mean(t, field) for t, field in fields.items()} for fields in rows]
                total += 2 * sign * sum(_gram([self.on_noise(fields) for fields in own]) for own in (rows, centred))
        return total

    def random_modes(self, rng):
        signs = rng.choice(np.float32([-1, 1]), (len(self.w), self.rings.ell.size, 2))
        signs[:, self.rings.m == 0, 1] = 0
        return signs.ravel()

    def leading_modes(self, count, rng):
        """Orthonormal sets of modes. Any would do, and these leave the least scatter to the random ones."""
        low = np.tile(np.repeat(1 / (1 + (self.rings.ell / LOW_PASS) ** 4), 2), len(self.w))
        size = np.float32(self.cl[..., 10].diagonal() * self.w.max(axis=1))

        def seen(modes):
            return low * self.modes_of({t: field / size[t] for t, field in enumerate(self.signal(low * modes))})

        vectors = np.array([seen(self.random_modes(rng)) for _ in range(3 * count // 2)], "f4")
        vectors = np.array([seen(modes) for modes in _orthonormal(vectors, len(vectors))], "f4")
        return _orthonormal(_orthonormal(vectors, count), count)


def _gram(vectors):
    vectors = np.array(vectors)
    return np.float64(vectors @ vectors.T)


def _orthonormal(vectors, count):
    """The `count` leading right singular vectors."""
    power, rotation = np.linalg.eigh(_gram(np.float64(vectors)))
    return np.float32(rotation[:, -count:] / np.sqrt(power[-count:])).T @ vectors


def gaussian_terms(survey, refinement=1, leading=LEADING, probes=PROBES):
    """`sva`, `mix`, `sn`, the `signal`, and the relative sampling `error` of each row's standard deviation."""
    traces, rng = Traces(survey, refinement), np.random.default_rng(0)
    basis = traces.leading_modes(leading, rng)
    rests = (modes - basis @ modes @ basis for modes in (traces.random_modes(rng) for _ in range(probes)))
    draws = np.array([traces.signal_terms(modes) for modes in rests])
    sva, mix = sum(map(traces.signal_terms, basis)) + draws.mean(axis=0)
    sigma = np.sqrt([traces.white_noise(row, row) for row in traces.rows])
    scale = np.outer(sigma, sigma)
    sn = traces.noise_term(scale)
    error = np.einsum("dtff->df", draws).std(axis=0, ddof=1) / np.sqrt(probes) / (2 * np.diag(sva + mix + sn))
    return {"sva": sva * scale, "mix": mix * scale, "sn": sn * scale, "signal": traces.mean(), "error": error}
