"""The exact spectra of the background, for the waves that are long along the line of sight.

    C_L = Int dln k P(k) A A',    A(k) = Int du a(u) h_L(u + ln k),    h_L(y) = e^y J_(L + 1/2)(e^y)

Here u = ln chi, and a = D K / sqrt(chi) for a kernel K and the growth factor D. The frequency eta that is conjugate to
u is chi times the wavenumber along the line of sight. Once h_L has lost its high frequencies, which `short_waves.py`
takes over, one coarse lattice in u and in y is enough. Then the sum over L, G(y, y') = Sum_L w_L h_L(y) h_L(y'), needs
no cosmology, and a point of a chain only adds up copies of G that are shifted by ln k and weighted by P(k).
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import fft
from scipy.special import loggamma, ndtr

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.terms.background.cells import Cells
from covsis.terms.background.multipoles import Multipoles

HANDOVER, HANDOVER_WIDTH = 40.0, 8.0
"""At default accuracy the short waves have the share Phi((eta - 40) / 8), where Phi is the normal distribution's."""
BLUR = 13.0
"""The short waves' windows spread a frequency with this variance, so they take a little more than their share."""
LOWEST_ARGUMENT = -4.5
"""The tables start at this ln(k chi), where h_0 has fallen to a thousandth."""


def short_share(eta: Floats, accuracy: Accuracy, blur: float = 0.0) -> Floats:
    """Return the share of the power at the frequencies `eta` that counts as short waves."""
    scale = max(accuracy.refinement, 1)
    return ndtr((eta - HANDOVER * scale) / np.sqrt((HANDOVER_WIDTH * scale) ** 2 + blur))


def tidal_factor(nu: Floats, eta: Floats) -> Any:
    """Return the Mellin transform of j_L / 6 + j_L'' / 2 over that of j_L, for `nu` = L + 1/2 and the frequency eta."""
    return 1 / 6 - (eta**2 + 1 / 4) / (nu**2 - (1 + 1j * eta) ** 2) / 2


class LongWaves:
    """This holds h_L for the density and for the tide, as `tables[2, L, y]`, and the sums G that are made of them."""

    def __init__(self, multipoles: Multipoles, accuracy: Accuracy) -> None:
        self.multipoles = multipoles
        self.last_frequency = (HANDOVER + 4.5 * HANDOVER_WIDTH) * max(accuracy.refinement, 1)
        self.step = np.pi / (1.2 * self.last_frequency)
        nu = multipoles.nu[:, None]
        count = int((np.log(np.hypot(nu.max(), self.last_frequency)) + 0.8 - LOWEST_ARGUMENT) / self.step)
        size = fft.next_fast_len(3 * count, real=True)
        eta = 2 * np.pi * fft.rfftfreq(size, self.step)
        # The Mellin transform of J is a pure phase.
        phase = eta * (LOWEST_ARGUMENT - np.log(2)) + 2 * loggamma((nu + 1 - 1j * eta) / 2).imag
        density = np.exp(1j * phase) * np.sqrt(1 - short_share(eta, accuracy, BLUR))
        self.tables = fft.irfft([density, density * tidal_factor(nu, eta)], size)[..., :count] / self.step
        self._sums = functools.lru_cache(maxsize=1)(self._sums_by_lag)

    def _sums_by_lag(self, lags: int) -> Floats:
        """Return G[sum, kind, kind, y, lag] between y and y + lag. On the diagonal it is halved."""
        later = sliding_window_view(np.pad(self.tables, ((0, 0), (0, 0), (0, lags - 1))), lags, axis=2)
        sums = np.einsum("sl,aly,blyd->sabyd", self.multipoles.weight, self.tables, later, optimize=True)
        sums[..., 0] /= 2
        return np.ascontiguousarray(sums)

    def covariance(self, chi: Floats, weight: Floats, power: Callable[[Floats], Floats]) -> Floats:
        """Return the covariance [sum, kind, node, kind, node] of the density and the tide, averaged over each node.

        `chi` and `weight` are the distances and the weights of Int dchi, in Mpc/h. `power` maps ln k to the linear P.
        """
        cells = Cells.of(np.log(chi), weight / chi)
        start = self.step * np.floor((cells.centre[0] - cells.width[0] / 2 - 0.4) / self.step)
        size = 16 * int(np.ceil((cells.centre[-1] + cells.width[-1] / 2 + 0.4 - start) / self.step / 16))
        eta = 2 * np.pi * fft.rfftfreq(size, self.step)
        taper = np.cos(np.pi / 2 * np.clip((eta / self.last_frequency - 1) / 0.2, 0, 1)) ** 2
        modes = cells.transform(eta) * (taper * np.exp(-1j * eta * start))
        to_lattice = fft.irfft(modes.conj(), size) / chi[:, None] ** 1.5

        count = self.tables.shape[-1]
        ln_k = LOWEST_ARGUMENT - start + self.step * np.arange(1 - size, count)
        shifted = np.ascontiguousarray(sliding_window_view(power(ln_k) * self.step, count)[::-1])
        result = np.empty((len(self.multipoles.weight), 2, len(chi), 2, len(chi)))
        # Row i of `skewed` has its lags from column i on, so that its first columns are the upper triangle.
        skewed = np.zeros((2, 2, size, 2 * size))
        by_lag = as_strided(skewed, (2, 2, size, size), np.add(skewed.strides, (0, 0, skewed.itemsize, 0)))
        for own, sums in zip(result, self._sums(size), strict=True):
            by_lag[:] = shifted @ sums
            half = to_lattice @ skewed[..., :size] @ to_lattice.T
            np.add(half.transpose(0, 2, 1, 3), half.transpose(1, 3, 0, 2), out=own)
        return result
