"""The filters, integrated once against the cubic splines B_a that are 1 at node a in ln(l + 1/2) and 0 at the others.

    first[f, a] = Int l dl / (2 pi) W_f B_a,     second[a, f, g] = Int l dl / (2 pi) W_f W_g B_a

A spectrum given at the nodes then needs only a matrix product. `f` runs over the filters of all sets in turn.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import from_gauss_mixed
from covsis.common.progress import progress
from covsis.filters.moments.sky import Sky
from covsis.filters.statistics.forms import Filters, HarmonicFilters, Profile, RealSpaceFilters

E_MODE, B_MODE = 0, 1


class Basis:
    """Integrals are taken with B-splines, which are local, and then turned to the splines B_a, which are not."""

    def __init__(self, nodes: Floats) -> None:
        x = np.log(nodes + 0.5)
        self.knots = np.concatenate([np.full(4, x[0]), x[2:-2], np.full(4, x[-1])])
        self.to_nodes = np.linalg.inv(self.local(nodes).toarray())

    def local(self, ell: Floats) -> sparse.csc_array:
        """The B-splines at the multipoles `ell`, as [l, b]."""
        return BSpline.design_matrix(np.log(ell + 0.5), self.knots, 3).tocsc()

    def first(self, ell: Floats, weights: Floats) -> Floats:
        """The moments [f, a] are Sum_n weights[n, f] B_a(ell[n])."""
        return (self.local(ell).T @ weights).T @ self.to_nodes

    def second(self, ell: Floats, left: Floats, right: Floats) -> Floats:
        """The moments [a, f, g] are Sum_n left[n, f] right[n, g] B_a(ell[n]), for rising `ell`."""
        local = self.local(ell)
        products = np.zeros((local.shape[1], left.shape[1], right.shape[1]))
        for b, (start, stop) in enumerate(zip(local.indptr[:-1], local.indptr[1:], strict=True)):
            if stop > start:
                rows = slice(local.indices[start], local.indices[stop - 1] + 1)
                products[b] = (left[rows].T * local.data[start:stop]) @ right[rows]
        return np.tensordot(self.to_nodes, products, axes=(0, 0))


class Moments:
    """`sets` maps each set of filters to whether its probe is the shear."""

    def __init__(self, sets: dict[Filters, bool], nodes: Floats, curved_sky: bool, accuracy: Accuracy) -> None:
        self.shear, self.nodes, self.basis = sets, nodes, Basis(nodes)
        self.real = [filters for filters in sets if isinstance(filters, RealSpaceFilters)]
        self.harmonic = [filters for filters in sets if isinstance(filters, HarmonicFilters)]
        ordered: list[Filters] = [*self.real, *self.harmonic]
        stops = np.cumsum([0, *(len(filters.scales.centre) for filters in ordered)])
        self.span = {filters: slice(a, b) for filters, a, b in zip(ordered, stops[:-1], stops[1:], strict=True)}
        self.count, self.real_span = int(stops[-1]), slice(0, stops[len(self.real)])
        if self.real:
            profiles = [profile for filters in self.real for _, profile in filters.parts.values()]
            self.sky = Sky.for_profiles(profiles, curved_sky, nodes[-1], accuracy)
            self.ell, nu, self.measure = self.sky.quadrature(nodes)
            self.responses = self.real_responses(nu)
        self.first = self._first(E_MODE)

    def _first(self, mode: int) -> Floats:
        first = np.zeros((self.count, len(self.nodes)))
        if self.real:
            first[self.real_span] = self.basis.first(self.ell, self.responses[mode] * self.measure[:, None])
        for filters in (own for own in self.harmonic if not own.odd):
            first[self.span[filters]] = self.basis.first(filters.ell, (filters.e, filters.b)[mode].T)
        return first

    def with_added_responses(self, added: Floats) -> "Moments":
        """Return the second moments of real-space filters whose responses [mode, l, f] are larger by `added`."""
        changed = copy.copy(self)
        for name in ("second", "second_of_b_modes", "second_of_noise"):
            vars(changed).pop(name, None)
        changed.responses = self.responses + added
        return changed

    def indices(self, sets: Sequence[Filters]) -> Ints:
        """The places of the filters of these `sets` along the axis f."""
        return np.concatenate([np.arange(self.count)[self.span[filters]] for filters in sets])

    def real_responses(self, nu: Floats) -> Floats:
        """W[mode, nu, f] of the real-space filters. Only the shear has B modes."""
        known: dict[tuple[Profile, int], Floats] = {}
        result = np.zeros((2, len(nu), self.real_span.stop))
        for filters in progress(self.real, "Filters"):
            for order, (sign, profile) in filters.parts.items():
                if (profile, order) not in known:
                    known[profile, order] = self.sky.response(profile, order, self.shear[filters], nu)
                if self.sky.curved or not filters.pure_b:
                    result[E_MODE, :, self.span[filters]] += sign * known[profile, order]
                if self.shear[filters]:
                    result[B_MODE, :, self.span[filters]] += (-sign if order == 4 else sign) * known[profile, order]
        return result

    def interpolated_responses(self, nu: Floats) -> Floats:
        """W[nu, f] to E modes, from the quadrature's: a rule for a product of two responses can interpolate one."""
        (edges, orders), ell = self.sky.panels(self.nodes), nu - 0.5 * self.sky.curved
        result = from_gauss_mixed(edges, orders, self.responses[E_MODE, self.sky.last_exact :], ell)
        if (below := ell < edges[0]).any():
            result[below] = self.real_responses(nu[below])[E_MODE]
        return result

    @cached_property
    def second(self) -> Floats:
        """The second moments [a, f, g] of the responses to E modes."""
        return self._second(E_MODE)

    @cached_property
    def first_of_b_modes(self) -> Floats:
        """The first moments [f, a] of the responses to B modes."""
        return self._first(B_MODE)

    @cached_property
    def second_of_b_modes(self) -> Floats:
        """The second moments [a, f, g] of the responses to B modes."""
        return self._second(B_MODE)

    @cached_property
    def second_of_noise(self) -> Floats:
        """Noise has as much power in B as in E."""
        return self.second + self._second(B_MODE)

    @cached_property
    def _on_rings(self) -> dict[HarmonicFilters, Floats]:
        """The real-space responses at the multipoles of each harmonic set.

        The flat sky counts l modes where a ring has l + 1/2. The geometric mean keeps the joint matrix a Gram matrix.
        """
        radii = {filters: filters.ell + 0.5 * self.sky.curved for filters in self.harmonic} if self.real else {}
        return {filters: self.real_responses(nu) * np.sqrt(nu / filters.nu)[:, None] for filters, nu in radii.items()}

    def _second(self, mode: int) -> Floats:
        result = np.zeros((len(self.nodes), self.count, self.count))

        def put(rows: slice, columns: slice, values: Floats) -> None:
            result[:, rows, columns], result[:, columns, rows] = values, values.swapaxes(1, 2)

        if self.real:
            response = self.responses[mode]
            put(self.real_span, self.real_span, self.basis.second(self.ell, response * self.measure[:, None], response))
        for position, left in enumerate(progress(self.harmonic, "Bins in l")):
            weights = (left.e, left.b)[mode].T
            if self.real:
                put(self.span[left], self.real_span, self.basis.second(left.ell, weights, self._on_rings[left][mode]))
            for right in self.harmonic[position:]:
                response = ring_overlap(left, right) @ (right.e, right.b)[mode].T
                put(self.span[left], self.span[right], self.basis.second(left.ell, weights, response))
        return result


def ring_overlap(left: HarmonicFilters, right: HarmonicFilters) -> sparse.csr_array:
    """The share [n, n'] of modes that two rings of unit width have in common, over their number nu / (2 pi)."""
    start, stop = np.searchsorted(right.nu, [left.nu - 1, left.nu + 1])
    rows = np.repeat(np.arange(len(start)), stop - start)
    columns = np.arange(len(rows)) - np.repeat(np.cumsum(stop - start) - stop, stop - start)
    modes = np.sqrt((left.nu * left.width)[rows] * (right.nu * right.width)[columns]) / (2 * np.pi)
    shared = 1 - np.abs(left.nu[rows] - right.nu[columns])
    return sparse.csr_array((shared / modes, (rows, columns)), shape=(len(left.nu), len(right.nu)))
