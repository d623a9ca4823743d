"""Redshift bins for forecasts: a parent distribution (Smail, Ellis & Fitchett 1994), cut by Gaussian photo-z."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaln, ndtr, xlogy

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.survey import Distribution
from covsis.survey.options import SurveyOptions
from covsis.survey.samples.redshifts import integral

PARENT_TAIL_SHARE = 1e-6
"""This share of the parent is left off at high redshift, so that its table has an end."""
SCATTER_REACH = 5.0
"""A bin reaches this many standard deviations of photo-z scatter past its edges, where 3e-7 of a Gaussian is left."""
PARENT_MAX_REDSHIFT = 20.0
"""A parent that reaches further than this is taken for a mistake in the order of its parameters."""


@dataclass(frozen=True)
class Parent:
    """The distribution in true redshift of all galaxies, before they are cut into bins (Smail et al. 1994).

        p(z) = beta / (z0 Gamma(s)) (z/z0)^alpha exp[-(z/z0)^beta],    s = (alpha + 1) / beta

    A galaxy's photo-z is drawn from a Gaussian about z, of the width sigma(z) = `scatter` (1 + z).
    """

    z0: float
    alpha: float
    beta: float
    scatter: float

    @property
    def shape(self) -> float:
        """Return s, the shape of the gamma distribution that (z/z0)^beta follows."""
        return (self.alpha + 1) / self.beta

    @property
    def z_max(self) -> float:
        """Return the redshift beyond which `PARENT_TAIL_SHARE` of the galaxies lie."""
        with np.errstate(over="ignore"):
            return float(self.z0 * gammainccinv(self.shape, PARENT_TAIL_SHARE) ** (1 / self.beta))

    def density(self, z: Floats) -> Floats:
        """Return p(z) per unit redshift, in the shape of `z`. Its integral over all z is one."""
        x = z / self.z0
        return self.beta / self.z0 * np.exp(xlogy(self.alpha, x) - x**self.beta - gammaln(self.shape))

    def share_below(self, photo_z: float) -> float:
        """Return the share of galaxies below a photo-z, Int dz p(z) Phi((photo_z - z) / sigma(z)).

        Phi is the cumulative normal distribution. Without scatter, the integral is an incomplete gamma function.
        """
        if not self.scatter:
            return float(gammainc(self.shape, (max(photo_z, 0) / self.z0) ** self.beta))
        z = np.linspace(0, self.z_max, 4000)
        return integral(z, self.density(z) * ndtr((photo_z - z) / (self.scatter * (1 + z))))

    def between(self, low: float, high: float, nodes: int) -> Distribution:
        """Return the n(z) of the galaxies whose photo-z lies between `low` and `high`, on about `nodes` redshifts.

            n(z) = p(z) [Phi((high - z) / sigma(z)) - Phi((low - z) / sigma(z))]

        It is not normalised: its integral is the bin's share of the parent.
        """
        reach = SCATTER_REACH * self.scatter
        start = max((low - reach) / (1 + reach), 0)
        end = min((high + reach) / (1 - reach), self.z_max) if reach < 1 else self.z_max
        z = np.linspace(start, max(start, end), nodes)
        if not self.scatter:
            return Distribution(z, self.density(z))
        # A scatter much smaller than the bin makes its sides steep, so they get nodes of their own.
        sides = [edge + reach * (1 + edge) * np.linspace(-1, 1, nodes // 8) for edge in (low, high) if edge < end]
        if reach * (1 + start) * 16 < end - start:
            z = np.unique(np.clip(np.concatenate([z, *sides]), start, end))
        width = self.scatter * (1 + z)
        return Distribution(z, self.density(z) * (ndtr((high - z) / width) - ndtr((low - z) / width)))

    def equal_edges(self, low: float, high: float, count: int) -> list[float]:
        """Return the `count` + 1 photo-z edges of equally populated bins between `low` and `high`."""
        from scipy.optimize import brentq

        top = min(high, self.z_max + SCATTER_REACH * self.scatter * (1 + self.z_max))
        shares = np.linspace(self.share_below(low), self.share_below(top), count + 1)[1:-1]
        return [low, *(brentq(lambda z, s: self.share_below(z) - s, low, top, (share,)) for share in shares), high]


def forecast_bins(options: SurveyOptions, family: str, accuracy: Accuracy) -> list[Distribution]:
    """Return the bins that the family's forecast options describe. Each integrates to its share of the parent.

    The 240 nodes of a bin follow its shape as straight pieces. tests/survey/test_redshifts.py compares the bins with
    galaxies drawn from the parent.
    """
    parent = _parent(options, family)
    edges, count = options.of(family, "z_edges"), options.of(family, "equal_bins")
    if count and len(edges) not in (0, 2):
        raise OptionError(f"{family}_z_edges: with {family}_equal_bins, give the two outer edges alone, or none.")
    if not count and len(edges) < 2:
        raise OptionError(f"{family}_parent needs two or more {family}_z_edges, or {family}_equal_bins.")
    if np.any(np.diff(edges) <= 0):
        raise OptionError(f"{family}_z_edges must rise, with no value twice.")
    edges = edges or (0.0, np.inf)
    for low, high in zip(edges, edges[1:], strict=False):
        if low >= parent.z_max or parent.share_below(high) - parent.share_below(low) < 10 * PARENT_TAIL_SHARE:
            raise OptionError(f"{family}_z_edges: {family}_parent has no galaxies between {low:g} and {high:g}.")
    if count:
        edges = parent.equal_edges(edges[0], edges[1], count)
    return [parent.between(low, high, accuracy.count(240)) for low, high in zip(edges, edges[1:], strict=False)]


def _parent(options: SurveyOptions, family: str) -> Parent:
    numbers = options.of(family, "parent")
    if len(numbers) != 3 or not numbers[0] or not numbers[2]:
        raise OptionError(f"{family}_parent takes three numbers, z0 alpha beta, of which z0 and beta are positive.")
    parent = Parent(numbers[0], numbers[1], numbers[2], options.of(family, "photoz_scatter") or 0.0)
    if not parent.z_max <= PARENT_MAX_REDSHIFT:
        raise OptionError(
            f"{family}_parent: z^{parent.alpha:g} exp[-(z/{parent.z0:g})^{parent.beta:g}] has galaxies beyond "
            f"z = {PARENT_MAX_REDSHIFT:g}. The order is z0 alpha beta."
        )
    return parent
