"""Spherical harmonic transforms on just the HEALPix rings that a footprint touches, with ducc0 (Reinecke 2020)."""

from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints


class RingGrid:
    """Fields are [component, pixel] on the NESTED `pixels`, with one component for spin 0 and two for spin 2.

    Their coefficients are [component, l, m], with E before B and m >= 0. Single precision halves the time.
    """

    def __init__(self, nside: int, pixels: Ints) -> None:
        from ducc0.healpix import Healpix_Base

        base = Healpix_Base(nside, "RING")
        info, numbers = base.sht_info(), base.nest2ring(pixels.astype(np.int64))
        first = info["ringstart"].astype(np.int64)
        rings, ring = np.unique(np.searchsorted(first, numbers, side="right") - 1, return_inverse=True)
        sizes = info["nphi"][rings]
        starts = np.cumsum(sizes) - sizes
        self.geometry = {"theta": info["theta"][rings], "nphi": sizes, "phi0": info["phi0"][rings], "ringstart": starts}
        self.places, self.size = starts.astype(np.int64)[ring] + numbers - first[rings][ring], int(sizes.sum())
        self.pixel_area = np.pi / (3 * nside**2)

    def field(self, alm: Any) -> Floats:
        """Return Sum_lm a_lm Y_lm in the pixels."""
        from ducc0.sht import synthesis

        flat = np.ascontiguousarray(alm, np.complex64).reshape(len(alm), -1)
        return synthesis(alm=flat, **self._settings(len(alm), alm.shape[-1] - 1)).take(self.places, axis=1)

    def coefficients(self, field: Floats, l_max: int) -> Any:
        """Return Int dOmega field Y_lm^*, as a sum over the pixels."""
        from ducc0.sht import adjoint_synthesis

        rings, alm = np.zeros((len(field), self.size), np.float32), np.zeros((len(field), (l_max + 1) ** 2), "c8")
        rings[:, self.places] = field * self.pixel_area
        adjoint_synthesis(map=rings, alm=alm, **self._settings(len(field), l_max))
        return alm.reshape(len(field), l_max + 1, -1)

    def _settings(self, components: int, l_max: int) -> dict[str, Any]:
        layout = {"lmax": l_max, "mstart": np.arange(l_max + 1, dtype=np.uint64), "lstride": l_max + 1}
        return self.geometry | layout | {"spin": 2 * (components - 1), "nthreads": 0 if l_max > 400 else 1}


def sums_over_m(alm: Any) -> Floats:
    """Return Sum_m a_lm a'_lm^* over all m, as [..., field, field], from `alm[..., field, m]` of real fields."""
    parts, first = alm.view(np.float32), alm[..., 0].real
    return 2 * (parts @ parts.swapaxes(-1, -2)) - first[..., :, None] * first[..., None, :]
