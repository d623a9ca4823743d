"""The spectra of the background, for the waves that are short along the line of sight. Only sharp kernels feel them.

Such a wave is plane over many wavelengths. With its radial wavenumber q, and k^2 = q^2 + (L + 1/2)^2 / chi^2,

    C_L = Int_0^inf (dq / pi) P(k) |Int dchi (D K / chi) exp(i q chi)|^2,

and its tide is 1/6 - q^2 / (2 k^2) times its density, but for the small phase of `tidal_factor`. Since k depends on
the distance, the line of sight is covered by smooth windows whose squares add up to one. Each takes k at its centre.
"""

from collections.abc import Callable

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.terms.background.cells import Cells
from covsis.terms.background.long_waves import short_share, tidal_factor
from covsis.terms.background.multipoles import Multipoles

WINDOW, OVERLAP = 1.1, 4
"""A window is a cos^2 of this full width in ln chi, and each distance lies in this many of them."""
LOST_VARIANCE = 1e-4
"""In each window, a kernel may lose this share of its variance with the highest wavenumbers."""
WAVENUMBERS = np.geomspace(1e-4, 3, 70)
"""The highest wavenumber that a window needs is looked for among these, in h/Mpc."""

LinearPower = Callable[[Floats], Floats]


def add_short_waves(
    total: Floats, chi: Floats, weight: Floats, kernels: Floats, multipoles: Multipoles, power: LinearPower,
    accuracy: Accuracy,
) -> None:  # fmt: skip
    """Add to the covariance `total[sum, kind, node, kind, node]` of `LongWaves`, whose arguments these are too.

    `kernels[any, node]` are as sharp as any that will be projected. They say how many waves each window needs.
    """
    cells, spacing = Cells.of(chi, weight), WINDOW / OVERLAP
    ends = np.log(chi[[0, -1]]) + [-WINDOW / 2, WINDOW / 2]
    centres = np.exp(spacing * np.arange(np.ceil(ends[0] / spacing), ends[1] / spacing))
    place = np.log(chi / centres[:, None]) / WINDOW
    windows = np.where(np.abs(place) < 0.5, np.cos(np.pi * place) ** 2, 0) * np.sqrt(8 / (3 * OVERLAP)) / chi
    highest = _highest_wavenumbers(cells, centres, windows * weight, kernels, multipoles, power, accuracy)
    for centre, window, last in zip(centres, windows, highest, strict=True):
        if not len(inside := np.flatnonzero(window)):
            continue
        first, stop = inside[0] // 2, inside[-1] // 2 + 1
        nodes = slice(2 * first, 2 * stop)
        # The waves repeat after the window's length, and a margin over which they have lost their correlation.
        step = 2 * np.pi / (min(centre * np.exp(WINDOW / 2), chi[-1]) - centre * (np.exp(-WINDOW / 2) - 0.4))
        q = step * np.arange(1, last / step + 1)
        if not len(q := q[short_share(q * chi[inside[-1]], accuracy) > 1e-7]):
            continue
        amplitude = window[nodes, None] * np.sqrt(short_share(chi[nodes, None] * q, accuracy))
        waves = cells.transform(q, slice(first, stop)) * amplitude
        density = power(np.log(q**2 + (multipoles.nu[:, None] / centre) ** 2) / 2) * np.minimum(last - q + step, step)
        tide = tidal_factor(multipoles.nu[:, None], centre * q)
        spectra = multipoles.weight @ (density * [np.ones(tide.shape), tide, np.abs(tide) ** 2]) / np.pi
        for own, by_kind in zip(total, spectra.swapaxes(0, 1), strict=True):
            of_density, cross, of_tide = (waves * by_kind[:, None]).view(float) @ waves.view(float).T
            for a, b, values in ((0, 0, of_density), (1, 0, cross), (0, 1, cross.T), (1, 1, of_tide)):
                own[a, nodes, b, nodes] += values


def _highest_wavenumbers(
    cells: Cells, centres: Floats, windows: Floats, kernels: Floats, multipoles: Multipoles, power: LinearPower,
    accuracy: Accuracy,
) -> Floats:  # fmt: skip
    """Return the q[window] beyond which every kernel has less than `LOST_VARIANCE`. It is continuous in the inputs."""
    q, weight = WAVENUMBERS, np.einsum("uus,sl->l", multipoles.mixing, multipoles.weight)
    spectrum = weight @ power(np.log(q**2 + (multipoles.nu / centres[:, None])[..., None] ** 2) / 2)
    parts = (kernels[:, None] * windows).reshape(-1, windows.shape[1]) @ cells.transform(q).view(float)
    share = np.abs(parts.view(complex).reshape(len(kernels), *spectrum.shape)) ** 2 * spectrum * q
    beyond, tiny = np.cumsum(share[..., ::-1], axis=-1)[..., ::-1], np.finfo(float).tiny
    worst = (beyond / (beyond[..., :1].sum(axis=1, keepdims=True) + tiny)).max(axis=0, initial=0)
    lost = LOST_VARIANCE / accuracy.refinement**2
    return np.array([np.interp(-np.log(lost), -np.log(row + tiny), q) for row in worst])
