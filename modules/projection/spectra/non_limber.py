"""What the Limber approximation misses of the linear angular spectra, in flat space.

    C_ab(l) = (2 / pi) Int k^2 dk P(k) D_a(k) D_b(k),    D(k) = Int dchi K(chi) j_l(k chi)

In terms of a = K / sqrt(chi) and its Hankel transform A(k) = Int dchi k a J_(l + 1/2)(k chi), which is unitary,

    exact = Int dln k P(k) A_a A_b,    Limber = Int dln chi P((l + 1/2) / chi) a_a a_b.

The transform is a convolution in ln chi (FFTLog; Hamilton 2000), so the kernels are Fourier transformed once, and each
l costs one inverse FFT. The frequency eta that is conjugate to ln chi is chi times the wavenumber along the line of
sight, so a broad kernel needs few frequencies at any l. Adding exact - Limber of the linear spectrum to the Limber
integral of the non-linear one follows Fang et al. (2020). Distances are in Mpc/h, and k is in h/Mpc.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, sparse

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.sphere import lensing_factors

KernelFunction = Callable[[Floats], Floats]
"""It maps distances [chi] in Mpc/h to kernels [tracer, chi] in h/Mpc."""
PowerFunction = Callable[[Floats], Floats]

PERIOD = 15.0
"""The FFTs have this period in ln chi and in ln k. It holds the 10.8 e-folds from NEAREST to FARTHEST, and padding.

tests/galaxies/test_non_limber.py guards this and the other grid constants of this file. It compares with direct
quadrature of the Bessel integrals, to 0.1 % for broad kernels from l = 2 and to 0.2 % for thin slices.
"""
NEAREST, FARTHEST = 1.0, 5e4
"""These limit chi, in Mpc/h. Kernels fade in between NEAREST and three times that, in both terms of the difference."""
LATTICE_SIZE = 2**15
"""One period has this many nodes, so that a slice of dz = 0.01 at z = 1 spans 15 of them."""
LOST_POWER = 4e-4
"""This fraction of each auto-spectrum may be left out with the highest frequencies."""
MULTIPOLE_RANGE = (200.0, 4000.0)
"""`highest_multipole` returns no less and no more than these."""
DENSITY, SHEAR, CONVERGENCE, RSD = range(4)


@dataclass(frozen=True)
class SampledKernels:
    """a = K / sqrt(chi) of every kernel that is not zero, as values[row, node].

    ln_chi, weight  [node] a midpoint rule, with cells that end at each node of the lattice and each break in a kernel
    tracer, kind    [row]
    """

    ln_chi: Floats
    weight: Floats
    values: Floats
    tracer: Ints
    kind: Ints
    n_tracer: int


class ExactLinear:
    """The correction to Limber's approximation on the rising multipoles `ell` >= 1, which need not be integers.

    It keeps the Hankel coefficients that it has made. They depend on l and on the size of the FFT alone, so one
    object serves every n(z) and cosmology.
    """

    def __init__(self, ell: Floats, accuracy: Accuracy) -> None:
        self.ell = np.asarray(ell, float)
        self.size = 2 * fft.next_fast_len(accuracy.count(LATTICE_SIZE / 2), real=True)
        self.lost_power = LOST_POWER / accuracy.refinement**2
        self.eta = _frequencies(self.size)
        # j_l(k chi) is negligible below this k at any distance.
        self.ln_k_min = np.log((self.ell + 0.5) / FARTHEST) - 3.5 / np.sqrt(self.ell)
        self._hankel: dict[tuple[int, int], Any] = {}

    def correction(
        self,
        chi: Floats | Sequence[float],
        density: KernelFunction | None,
        shear: KernelFunction | None,
        convergence: KernelFunction | None,
        rsd: KernelFunction | None,
        power: PowerFunction,
        last: float | None = None,
    ) -> Floats:
        """Return exact - Limber in sr, as [tracer, tracer, l]. It fades to zero over the last factor of two in l.

        chi          every distance at which a kernel has a jump or a kink, in any order, with the ends of the support
        density      multiplies j_l(x), with x = k chi. Each kernel holds the growth factor, and b or f.
        shear        multiplies sqrt((l + 2)! / (l - 2)!) j_l(x) / x^2
        convergence  multiplies l (l + 1) j_l(x) / x^2
        rsd          multiplies -j_l''(x), and has no Limber term
        power        k -> the linear P(k) at z = 0, in (Mpc/h)^3
        last         where the fade ends. The result is on the multipoles below it, and then on `last` itself, where
                     it is zero. By default it is the last of `ell`.
        """
        ell = self.ell if last is None else np.append(self.ell[self.ell < last], last)
        kernels = _sample(np.asarray(chi, float), (density, shear, convergence, rsd), self.size)
        result = np.zeros((kernels.n_tracer, kernels.n_tracer, ell.size))
        if not kernels.values.size:
            return result
        ln_k = np.arange(self.ln_k_min[0], np.log(np.hypot(ell[-1], self.eta[-1]) / NEAREST) + 1, 0.004)
        table = power(np.exp(ln_k))

        def power_at(x: Floats) -> Floats:
            return np.interp(x, ln_k, table, right=0)

        modes = _fourier_modes(kernels, self.size)
        for index, eta_max in enumerate(self._bandwidths(ell, kernels, modes, power_at)[:-1]):
            result[:, :, index] = self._exact(index, eta_max, kernels, modes, power_at)
        return (result - _limber(ell, kernels, power_at)) * _smooth_step(np.log2(ell[-1] / ell))

    def _bandwidths(self, ell: Floats, kernels: SampledKernels, modes: Any, power_at: PowerFunction) -> Floats:
        """Return the frequency eta[l] beyond which every kernel has less than `lost_power` of its spectrum.

        A frequency is weighted by P(k) at k chi = sqrt((l + 1/2)^2 + eta^2). The result has a margin of a fifth, and
        `_exact` tapers its end. It is continuous in the inputs, so that the spectra do not jump from one cosmology
        to the next.
        """
        starts = np.unique(np.geomspace(1, self.eta.size - 1, 60).astype(int)) - 1
        energy = np.add.reduceat(np.square(np.abs(modes), dtype=float), starts, axis=1)
        density = kernels.values**2 * kernels.weight
        far = np.log(density @ np.exp(4 * kernels.ln_chi) / density.sum(axis=1)) / 4
        eta = self.eta[starts]
        share = energy * power_at(np.log(np.hypot(ell[:, None, None] + 0.5, eta)) - far[:, None])
        beyond = np.cumsum(share[..., ::-1], axis=-1)[..., ::-1]
        worst = np.log((beyond / beyond[..., :1]).max(axis=1) + np.finfo(float).tiny)
        needed = np.array([np.interp(-np.log(self.lost_power), -row, eta) for row in worst])
        return np.clip(1.2 * needed, 200, self.eta[-1])

    def _exact(
        self, index: int, eta_max: float, kernels: SampledKernels, modes: Any, power_at: PowerFunction
    ) -> Floats:
        """Return Int dln k P(k) A_a A_b at one l, as [tracer, tracer] in sr, from the frequencies below `eta_max`."""
        ell, count = self.ell[index], int(np.searchsorted(self.eta, eta_max))
        size, eta = _fft_size(2 * count), self.eta[:count]
        if (index, size) not in self._hankel:
            self._hankel[index, size] = _hankel_modes(ell, self.ln_k_min[index], size).astype(np.complex64)
        hankel = self._hankel[index, size][:, :count] * _smooth_step(5 * (1 - eta / eta_max)).astype(np.float32)
        summed = np.zeros((kernels.n_tracer, size // 2 + 1), np.complex64)
        for tracer, kind, row in zip(kernels.tracer, kernels.kind, modes, strict=True):
            summed[tracer, :count] += hankel[kind] * row[:count]
        # Nothing lies beyond the k at which the nearest kernel meets the highest frequency.
        ln_k_max = np.log(2 * np.hypot(ell, eta_max)) - kernels.ln_chi[0]
        ln_k = np.arange(self.ln_k_min[index], ln_k_max, PERIOD / size)[:size]
        first = int((np.log(FARTHEST) - kernels.ln_chi[-1]) * size / PERIOD)
        transform = fft.irfft(summed, size, norm="forward", overwrite_x=True)[:, first : ln_k.size]
        weighted = transform * np.sqrt(power_at(ln_k[first:]) / (size * PERIOD), dtype=np.float32)
        return weighted @ weighted.T


def highest_multipole(chi: Floats, kernel: Floats) -> float:
    """Return the last l that `ExactLinear` needs for a kernel of counts, which may have any normalisation.

    `kernel[chi]` is linear between the rising distances `chi` in Mpc/h, and zero outside. For P ~ k^-2, Limber's
    error is the mean of eta^2 / (eta^2 + l^2) over the kernel's power. That is of order (chi / (l dchi))^2 for a
    smooth kernel of width dchi, but chi / (l dchi) for a top-hat. The fade starts at half of the result, where the
    error is 0.4 per cent.
    """
    sampled = _sample(chi, [lambda x: np.interp(x, chi, kernel)[None]], LATTICE_SIZE)
    ell, kept = _share_kept_by_limber()
    if not sampled.values.size:
        return float(ell[0])
    energy = np.abs(_fourier_modes(sampled, LATTICE_SIZE)[0]) ** 2 / (sampled.values[0] ** 2 @ sampled.weight)
    energy[1:] *= 2
    error = 1 - kept @ energy / PERIOD
    return float(np.interp(-4e-3, -error, ell))


@functools.cache
def _share_kept_by_limber() -> tuple[Floats, Floats]:
    """Return the multipoles [l] that `highest_multipole` tries, and 1 / (1 + (2 eta / l)^2) as [l, eta]."""
    ell = np.geomspace(*MULTIPOLE_RANGE, 25)
    return ell, 1 / (1 + (2 * _frequencies(LATTICE_SIZE) / ell[:, None]) ** 2)


def _smooth_step(x: Floats) -> Floats:
    """Return sin^2(pi x / 2), held at 0 for x <= 0 and at 1 for x >= 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def _frequencies(size: int) -> Floats:
    """Return eta_m = 2 pi m / PERIOD for an FFT of this size, without the Nyquist frequency."""
    return 2 * np.pi / PERIOD * np.arange(size // 2)


def _fft_size(needed: int) -> int:
    """Return the next 4, 5 or 6 times a power of two. With few sizes, their Hankel coefficients are used again."""
    unit = 2 ** (needed.bit_length() - 3)
    return next(factor * unit for factor in (4, 5, 6, 8) if factor * unit >= needed)


def _sample(breaks: Floats, functions: Sequence[KernelFunction | None], size: int) -> SampledKernels:
    """Return a = K / sqrt(chi) of each kind's kernels, at the middles of cells that end at the lattice and `breaks`."""
    if breaks.max() > FARTHEST:
        raise ImpossiblePoint(
            f"[projection] limber = F reaches {FARTHEST:g} Mpc/h, but a kernel ends at {breaks.max():g}."
        )
    ln_breaks, step = np.log(np.maximum(breaks, NEAREST)), PERIOD / size
    lattice = step * np.arange(np.ceil(ln_breaks.min() / step), ln_breaks.max() / step)
    edges = np.union1d(lattice, ln_breaks)
    ln_chi = (edges[1:] + edges[:-1]) / 2
    chi = np.exp(ln_chi)
    given = {kind: function(chi) for kind, function in enumerate(functions) if function is not None}
    rows = [(tracer, kind) for kind, values in given.items() for tracer in np.flatnonzero(values.any(axis=1))]
    values = np.array([given[kind][tracer] for tracer, kind in rows]).reshape(len(rows), chi.size)
    values *= _smooth_step(np.log(chi / NEAREST) / np.log(3)) / np.sqrt(chi)
    tracer, kind = np.array(rows, int).reshape(-1, 2).T
    return SampledKernels(ln_chi, np.diff(edges), values, tracer, kind, len(next(iter(given.values()))))


def _fourier_modes(kernels: SampledKernels, size: int) -> Any:
    """Return Int dln chi a exp(i eta ln chi), as [row, eta].

    Each cell is shared between the lattice nodes beside it and that window is divided out, which places a jump exactly.
    Single precision costs 1e-6 of a spectrum, and halves the time.
    """
    node, fraction = np.divmod(kernels.ln_chi * (size / PERIOD), 1)
    shares = np.stack([1 - fraction, fraction], axis=1) * kernels.weight[:, None]
    columns = node.astype(int)[:, None] + np.arange(2)
    deposit = sparse.csc_array((shares.ravel(), columns.ravel(), 2 * np.arange(node.size + 1)), (size, node.size))
    on_lattice = np.array([deposit @ row for row in kernels.values], np.float32)
    return fft.ihfft(on_lattice, norm="forward")[:, :-1] * np.sinc(np.arange(size // 2) / size).astype(np.float32) ** -2


def _hankel_modes(ell: float, ln_k_min: float, size: int) -> Any:
    """Return the modes [kind, eta] of FFTLog's answer to an impulse at chi = 1, on a grid that starts at `ln_k_min`."""
    step, impulse = PERIOD / size, np.zeros(size)
    impulse[0] = 1
    answer = fft.fht(impulse, step, mu=ell + 0.5, offset=ln_k_min + (size - 1) * step)
    return fft.rfft(answer)[:-1] * _kind_factors(ell, _frequencies(size))


def _kind_factors(ell: float, eta: Floats) -> Any:
    """Return the Mellin transform Int x^(s - 1) dx of each kind's Bessel function over that of j_l, as [kind, eta].

    With s = 3/2 - i eta and q = 1 / ((l + s - 2)(l + 3 - s)), it is q for j_l / x^2 and -(s - 1)(s - 2) q for
    -j_l''.
    """
    s = 1.5 - 1j * eta
    over_square = 1 / ((ell + s - 2) * (ell + 3 - s))
    return np.array([np.ones_like(s), *np.outer(lensing_factors(ell), over_square), -(s - 1) * (s - 2) * over_square])


def _limber(ell: Floats, kernels: SampledKernels, power_at: PowerFunction) -> Floats:
    """Return Int dln chi P((l + 1/2) / chi) a_a a_b with the sphere's factors, as [tracer, tracer, l] in sr.

    P is a cubic in ln chi across each panel of width 0.1, so the kernels are multiplied once for all l.
    """
    width, nodes = 0.1, (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
    panel, fraction = np.divmod(kernels.ln_chi / width, 1)
    weights = np.linalg.inv(np.vander(nodes)).T @ (np.vander(fraction, 4).T * kernels.weight)
    panels, starts = np.unique(panel, return_index=True)
    rows = np.flatnonzero(kernels.kind != RSD)
    parts = zip(np.split(kernels.values[rows], starts[1:], axis=1), np.split(weights, starts[1:], axis=1), strict=True)
    products = np.concatenate([(values * weight[:, None]) @ values.T for values, weight in parts])
    ln_chi = width * (panels[:, None] + nodes).ravel()
    by_row = np.tensordot(power_at(np.log(ell[:, None] + 0.5) - ln_chi), products, 1)
    factors = np.vstack([np.ones_like(ell), lensing_factors(ell) / (ell + 0.5) ** 2]).T
    mixing = (np.arange(kernels.n_tracer)[:, None] == kernels.tracer[rows]) * factors[:, None, kernels.kind[rows]]
    return np.moveaxis(mixing @ by_row @ mixing.transpose(0, 2, 1), 0, -1)
