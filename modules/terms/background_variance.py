"""The variance of the background mode in a footprint, which drives the super-sample term.

S_uv(chi) = Sum_n weight[u, v, n] P_lin(nu_n / f_K, z), in (Mpc/h)^3. For masks and caps, nu = l + 1/2 and the weight
is Sum_m a_lm(u)* a_lm(v) / (A_u A_v). On the flat sky it is l dl / (2 pi) times the two discs' windows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0, j1, legendre_p_all

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels, spline_weights, subdivided
from covsis.common.physics.sphere import cap_radius, cap_separation
from covsis.common.physics.universe import Power
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints

TURNS = 1000.0
"""Windows are summed to l theta = TURNS. Their tails fall as (l theta)^-3, under a P(k) that falls too."""


@dataclass(frozen=True)
class Window:
    """`weight[footprint, footprint, n]`, moved to a few nodes `nu`, between which P is a spline."""

    nu: Floats
    weight: Floats

    def variance(self, linear: Power, z: Floats, f_k: Floats) -> Floats:
        """The variance S[u, v, chi] in (Mpc/h)^3, at the redshifts `z` and the distances `f_k` in Mpc/h."""
        return self.weight @ linear(z, self.nu / f_k[:, None]).T


def multipole_weights(footprints: Footprints, curved_sky: bool) -> tuple[Floats, Floats]:
    """Return nu and weight[footprint, footprint, n], from the masks' spectra, or else for caps or discs."""
    # Disjoint footprints have no overlap. No statistic can use it, so any area will do in its place.
    area = np.where(footprints.area > 0, footprints.area, footprints.area.max())
    if footprints.mask_power is not None:
        return np.arange(footprints.mask_power.shape[-1]) + 0.5, footprints.mask_power / np.outer(area, area)[..., None]
    centre = cap_centres(area, footprints.area[OVERLAP]) if footprints.cap_centre is None else footprints.cap_centre
    separation = np.abs(centre[:, None] - centre)
    if footprints.ssc_window is not None:
        weight = _reshaped(_caps(area, separation)[1], footprints.ssc_window)
        return np.arange(weight.shape[-1]) + 0.5, weight
    return (_caps if curved_sky else _discs)(area, separation)


def background_window(footprints: Footprints, curved_sky: bool, accuracy: Accuracy) -> Window:
    """The weights of S (Reischke et al. 2025, section 3).

    The nodes are 0.15 apart in ln nu, which follows the BAO well enough under so wide a window.
    """
    nu, weight = multipole_weights(footprints, curved_sky)
    nodes = np.linspace(np.log(nu[0]), np.log(nu[-1] + 1), 4 + accuracy.count(np.log(nu[-1] / nu[0]) / 0.15))
    chunks = np.array_split(np.arange(len(nu)), len(nu) // 5000 + 1)
    return Window(
        np.exp(nodes), np.sum([weight[..., n] @ spline_weights(nodes, np.log(nu[n])) for n in chunks], axis=0)
    )


def _reshaped(caps: Floats, masks: Floats) -> Floats:
    """The weights [u, v, l] of `masks` where those are known, and of the `caps` for the footprints that have none.

    Unless every two masks have a known cross-spectrum, footprints are correlated as their caps are, at each l. That
    keeps the weights positive semi-definite.
    """
    size = max(caps.shape[-1], masks.shape[-1])
    caps, masks = (np.pad(own, ((0, 0), (0, 0), (0, size - own.shape[-1]))) for own in (caps, masks))
    of_caps, of_masks = (np.einsum("uul->ul", own) for own in (caps, masks))
    masked = of_masks[:, 0] > 0
    if masks[..., 0].all():
        return masks
    wanted = np.sqrt(np.where(masked[:, None], of_masks, of_caps))
    scale = np.sqrt(of_caps[:, None] * of_caps)
    correlation = np.divide(caps, scale, out=np.eye(len(caps))[..., None].repeat(size, axis=-1), where=scale > 0)
    return wanted[:, None] * wanted * correlation


def cap_centres(area: Floats, overlap: float) -> Floats:
    """Where the three caps lie on one great circle. The overlap's is centred on the part that the other two share."""
    source, lens = cap_radius(area)[[SOURCE, LENS]]
    separation = cap_separation(area[SOURCE], area[LENS], overlap)
    return np.array([0, separation, (separation - lens + source) / 2]) if separation else np.zeros(3)


def _caps(area: Floats, separation: Floats) -> tuple[Floats, Floats]:
    """a_l0 = sqrt(pi / (2l + 1)) [P_(l-1) - P_(l+1)] at the rim; a separation multiplies the product by P_l."""
    radius = cap_radius(area)
    ell = np.arange(int(min(float(TURNS / radius.min()), 2e5)))
    rim = np.vstack([np.ones((1, len(area))), legendre_p_all(len(ell), np.cos(radius))[0]]).T
    coefficient = np.sqrt(np.pi / (2 * ell + 1)) * (rim[:, :-2] - rim[:, 2:]) / area[:, None]
    offset = np.moveaxis(legendre_p_all(len(ell) - 1, np.cos(separation))[0], 0, -1)
    return ell + 0.5, coefficient[:, None] * coefficient * offset


def _discs(area: Floats, separation: Floats) -> tuple[Floats, Floats]:
    """A disc's window is 2 J1(l theta) / (l theta); a separation multiplies the product by J0."""
    radius = np.sqrt(area / np.pi)
    edges = np.geomspace(0.02 / radius.max(), TURNS / radius.min(), 40)
    pieces = np.minimum(np.diff(edges) * (2 * radius.max() + separation.max()) / 8, 500)
    nu, step = (array.ravel() for array in gauss_panels(subdivided(edges, pieces), 8))
    window = 2 * j1(nu * radius[:, None]) / (nu * radius[:, None])
    return nu, nu * step / (2 * np.pi) * window[:, None] * window * j0(nu * separation[..., None])
