"""The filters, integrated once against the cubic splines B_a that are 1 at node a in ln(l + 1/2) and 0 at the others.

    first[f, a] = Int l dl / (2 pi) W_f B_a,     second[a, f, g] = Int l dl / (2 pi) W_f W_g B_a

A spectrum given at the nodes then needs only a matrix product. `f` runs over the filters of all sets in turn.
The second moments are made for two lists of sets at a time, as a stack (see `stacks.py`).
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import from_gauss_mixed
from covsis.common.progress import progress
from covsis.filters.moments.sky import Sky
from covsis.filters.moments.stacks import Stack, Unformed
from covsis.filters.statistics.forms import Filters, HarmonicFilters, Profile, RealSpaceFilters

E_MODE, B_MODE = 0, 1
Part = TypeVar("Part")
Run = HarmonicFilters | tuple[RealSpaceFilters, ...]
"""Sets that share a quadrature in l: one harmonic set, or any real-space ones."""
Transforms = dict[tuple[Profile, int], Floats]
"""The responses [nu, f] of each profile, at each Bessel order that it is used with."""
Integrand = tuple[sparse.csc_array, Floats, Floats]
"""The B-splines [n, b] at the rising multipoles of a quadrature, and two factors [n, f] and [n, g] to sum with them."""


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

    def second(self, local: sparse.csc_array, left: Floats, right: Floats) -> Floats:
        """The moments [a, f, g] are Sum_n left[n, f] right[n, g] B_a(l_n), for an `Integrand`."""
        products = np.zeros((local.shape[1], left.shape[1], right.shape[1]))
        for b, (start, stop) in enumerate(zip(local.indptr[:-1], local.indptr[1:], strict=True)):
            if stop > start:
                rows = slice(local.indices[start], local.indices[stop - 1] + 1)
                products[b] = (left[rows].T * local.data[start:stop]) @ right[rows]
        return np.tensordot(self.to_nodes, products, axes=(0, 0))

    def summed_second(self, spectra: Floats, local: sparse.csc_array, left: Floats, right: Floats) -> Floats:
        """Return Sum_a spectra[sum, a] `second`[a, f, g], without forming the moments."""
        return np.array([(left.T * (local @ (self.to_nodes @ spectrum))) @ right for spectrum in spectra])


class Moments:
    """`sets` maps each set of filters to whether its probe is the shear. `formed` says which stacks are made."""

    def __init__(
        self, sets: dict[Filters, bool], nodes: Floats, curved_sky: bool, accuracy: Accuracy, formed: bool = True
    ) -> None:
        self.shear, self.nodes, self.basis, self.formed = sets, nodes, Basis(nodes), formed
        self.real = [filters for filters in sets if isinstance(filters, RealSpaceFilters)]
        self.harmonic = [filters for filters in sets if isinstance(filters, HarmonicFilters)]
        ordered: list[Filters] = [*self.real, *self.harmonic]
        stops = np.cumsum([0, *(len(filters.scales.centre) for filters in ordered)])
        self.span = {filters: slice(a, b) for filters, a, b in zip(ordered, stops[:-1], stops[1:], strict=True)}
        self.count, self.real_span = int(stops[-1]), slice(0, stops[len(self.real)])
        self._added: Mapping[Filters, Floats] = {}
        self._seconds: dict[tuple[object, ...], Stack] = {}
        if self.real:
            profiles = [profile for filters in self.real for _, profile in filters.parts.values()]
            self.sky = Sky.for_profiles(profiles, curved_sky, nodes[-1], accuracy)
            self.ell, nu, self.measure = self.sky.quadrature(nodes)
            self._on_quadrature, self._local = self._transforms(nu), self.basis.local(self.ell)
        self.first = self._first(E_MODE)

    def _first(self, mode: int) -> Floats:
        first = np.zeros((self.count, len(self.nodes)))
        for real in self.real:
            first[self.span[real]] = self.basis.first(self.ell, self._responses([real], mode) * self.measure[:, None])
        for filters in (own for own in self.harmonic if not own.odd):
            first[self.span[filters]] = self.basis.first(filters.ell, (filters.e, filters.b)[mode].T)
        return first

    @cached_property
    def first_of_b_modes(self) -> Floats:
        """The first moments [f, a] of the responses to B modes."""
        return self._first(B_MODE)

    def with_added_responses(self, added: Mapping[Filters, Floats]) -> "Moments":
        """Return the second moments of real-space filters whose responses are larger by `added[set][a, f]`.

        That is given at the nodes, and holds for E modes and any B modes alike.
        """
        changed = copy.copy(self)
        changed._added, changed._seconds = added, {}
        return changed

    def indices(self, sets: Sequence[Filters]) -> Ints:
        """The places of the filters of these `sets` along the axis f."""
        return np.concatenate([np.arange(self.count)[self.span[filters]] for filters in sets])

    def real_responses(self, nu: Floats) -> Floats:
        """W[mode, nu, f] of the real-space filters."""
        transforms = self._transforms(nu)
        return np.array([self._combined(transforms, self.real, mode) for mode in (E_MODE, B_MODE)])

    def interpolated_responses(self, nu: Floats, sets: Sequence[RealSpaceFilters]) -> Floats:
        """W[nu, f] to E modes, from the quadrature's: a rule for a product of two responses can interpolate one.

        Where the sky is summed over the integers, a response is linear between them.
        """
        (edges, orders), ell = self.sky.panels(self.nodes), nu - 0.5 * self.sky.curved
        known, last = self._responses(sets, E_MODE), self.sky.last_exact
        result = from_gauss_mixed(edges, orders, known[last:], ell)
        if (summed := (ell >= 1) & (ell < last)).any():
            for column, own in zip(result.T, known[:last].T, strict=True):
                column[summed] = np.interp(ell[summed], self.ell[:last], own)
        if (rest := (ell < edges[0]) & ~summed).any():
            result[rest] = self._combined(self._transforms(nu[rest], sets), sets, E_MODE)
        return result

    def _transforms(self, nu: Floats, sets: Sequence[RealSpaceFilters] = ()) -> Transforms:
        """Transform the profiles of some `sets`, or else of all. Sets share them, as the two kinds of COSEBIs do."""
        shear = {
            (profile, order): self.shear[filters]
            for filters in sets or self.real
            for order, (_, profile) in filters.parts.items()
        }
        return {part: self.sky.response(*part, shear[part], nu) for part in progress(shear, "Filters")}

    def _combined(self, transforms: Transforms, sets: Sequence[RealSpaceFilters], mode: int) -> Floats:
        """W[nu, f] of these `sets` to one mode. Only the shear has B modes."""
        result = np.zeros((len(next(iter(transforms.values()))), len(self.indices(sets))))
        for filters, own in zip(sets, _by_set(result, sets), strict=True):
            if self.shear[filters] if mode == B_MODE else self.sky.curved or not filters.pure_b:
                for order, (sign, profile) in filters.parts.items():
                    own += (-sign if (mode, order) == (B_MODE, 4) else sign) * transforms[profile, order]
        return result

    def _responses(self, sets: Sequence[RealSpaceFilters], mode: int) -> Floats:
        """W[l, f] on the quadrature, with what has been added."""
        result = self._combined(self._on_quadrature, sets, mode)
        for filters, own in zip(sets, _by_set(result, sets), strict=True):
            if filters in self._added and (mode == E_MODE or self.shear[filters]):
                own += self._local @ (self.basis.to_nodes @ self._added[filters])
        return result

    def second(self, left: Sequence[Filters], right: Sequence[Filters], mode: int = E_MODE) -> Stack:
        """Return the second moments [a, f, g] of the responses of two lists of sets to one mode. They are kept."""
        if (key := (tuple(left), tuple(right), mode)) not in self._seconds:
            shape = len(self.nodes), len(self.indices(left)), len(self.indices(right))
            self._seconds[key] = self.tiled(shape, runs_of(left), runs_of(right), partial(self._integrand, mode))
        return self._seconds[key]

    def of_white_noise(self, left: Filters, right: Filters) -> Floats:
        """Return Int l dl / (2 pi) W_f W_g, summed over both modes, as noise has as much power in B as in E."""
        integrands = (self._integrand(mode, *runs_of([left]), *runs_of([right])) for mode in (E_MODE, B_MODE))
        return np.add(*(first.T @ second for _, first, second in integrands))

    def tiled(
        self,
        shape: tuple[int, int, int],
        left: Sequence[Part],
        right: Sequence[Part],
        integrand: Callable[[Part, Part], Integrand],
    ) -> Stack:
        """Return second moments of this `shape`, with a tile for each part on the `left` and each on the `right`."""

        def tiles(integral: Callable[..., Floats]) -> Floats:
            rows = [[integral(*integrand(one, other)) for other in right] for one in left]
            return np.block(rows) if len(left) * len(right) > 1 else rows[0][0]

        if self.formed:
            return tiles(self.basis.second)
        return Unformed(shape, lambda spectra: tiles(partial(self.basis.summed_second, spectra)))

    def _integrand(self, mode: int, left: Run, right: Run) -> Integrand:
        """Two runs meet on the multipoles of the first harmonic one, or else on the quadrature."""
        if isinstance(right, HarmonicFilters) and (
            isinstance(left, tuple) or self.span[right].start < self.span[left].start
        ):
            local, second, first = self._integrand(mode, right, left)
            return local, first, second
        if isinstance(left, tuple):
            assert isinstance(right, tuple)
            first, root = self._responses(left, mode), np.sqrt(self.measure)[:, None]
            first *= root
            return self._local, first, first if left == right else self._responses(right, mode) * root
        if isinstance(right, tuple):
            response = self._on_rings[left][mode][:, self.indices(right)]
        else:
            response = ring_overlap(left, right) @ (right.e, right.b)[mode].T
        return self.basis.local(left.ell), (left.e, left.b)[mode].T, response

    @cached_property
    def _on_rings(self) -> dict[HarmonicFilters, Floats]:
        """The real-space responses at the multipoles of each harmonic set.

        The flat sky counts l modes where a ring has l + 1/2. The geometric mean keeps the joint matrix a Gram matrix.
        """
        radii = {filters: filters.ell + 0.5 * self.sky.curved for filters in self.harmonic}
        return {filters: self.real_responses(nu) * np.sqrt(nu / filters.nu)[:, None] for filters, nu in radii.items()}


def _by_set(values: Floats, sets: Sequence[Filters]) -> list[Floats]:
    """Cut `values[n, f]` into a view for each set."""
    return np.split(values, np.cumsum([len(filters.scales.centre) for filters in sets[:-1]], dtype=int), axis=1)


def runs_of(sets: Sequence[Filters]) -> list[Run]:
    """Return the `sets` in their order, with real-space neighbours taken together."""
    runs: list[Run] = []
    for filters in sets:
        if isinstance(filters, HarmonicFilters):
            runs.append(filters)
        elif runs and isinstance(runs[-1], tuple):
            runs[-1] += (filters,)
        else:
            runs.append((filters,))
    return runs


def ring_overlap(left: HarmonicFilters, right: HarmonicFilters) -> sparse.csr_array:
    """The share [n, n'] of modes that two rings of unit width have in common, over their number nu / (2 pi)."""
    start, stop = np.searchsorted(right.nu, [left.nu - 1, left.nu + 1])
    rows = np.repeat(np.arange(len(start)), stop - start)
    columns = np.arange(len(rows)) - np.repeat(np.cumsum(stop - start) - stop, stop - start)
    modes = np.sqrt((left.nu * left.width)[rows] * (right.nu * right.width)[columns]) / (2 * np.pi)
    shared = 1 - np.abs(left.nu[rows] - right.nu[columns])
    return sparse.csr_array((shared / modes, (rows, columns)), shape=(len(left.nu), len(right.nu)))
