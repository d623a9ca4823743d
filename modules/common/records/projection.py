"""What the `projection` stage writes. Distances are in Mpc/h.

A *tracer* is a map on the sky. The spin-2 ones (sources) come first, then the spin-0 ones (lenses). Extra tracers,
such as CMB lensing, follow the galaxy samples of their spin, and are numbered as further bins.
"""

from dataclasses import dataclass
from functools import cached_property

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.records.storage import Record


@dataclass(frozen=True)
class Kernels(Record):
    """Tracer t is Int dchi (matter[t] delta_m + galaxy[t] delta_field[t]), on the nodes of one radial quadrature.

    z, f_k, weight  [chi] redshift, transverse distance, and the weights of Int dchi
    matter          [tracer, chi] lensing, alignments and magnification, in h/Mpc
    galaxy          [tracer, chi] the counts, times any linear bias, in h/Mpc
    field           [tracer] the field that the counts trace
    mean_bias       [tracer, chi] their large-scale bias
    """

    section, stage = "covsis_kernels", "projection"
    z: Floats
    f_k: Floats
    weight: Floats
    matter: Floats
    galaxy: Floats
    field: Ints
    mean_bias: Floats

    def at(self, nodes: Bools) -> "Kernels":
        """The same kernels on some of the nodes."""
        along = {name: values[..., nodes] for name, values in vars(self).items() if name != "field"}
        return Kernels(field=self.field, **along)


@dataclass(frozen=True)
class GivenRange:
    """The multipoles that a user's table of the tracers `first` and `second` covers, and the words for an error."""

    first: int
    second: int
    low: float
    high: float
    table: str
    remedy: str


@dataclass(frozen=True)
class Spectra(Record):
    """Angular spectra on the nodes of the spline basis in ln(l + 1/2).

    n_source      how many of the tracers have spin 2
    cl            [tracer, tracer, l] without noise, with the spin factors and pixel windows that apply
    leg_window    [2, l] the factor on each source leg and each lens leg of the non-Gaussian terms
    noise         [tracer, tracer] white noise: sigma_e^2 / n, or n_shared / (n_i n_j)
    noise_cl      [tracer, tracer, l] noise that depends on l, on top of that; equal in E and B
    beyond_table  [tracer, tracer, l] the part of `cl` that comes from k beyond the end of the table of P(k)
    mixing        [tracer, tracer] the statistics are those of the maps Sum_j mixing[i, j] tracer_j
    unwindowed_cl  `cl` before the pixel window, where there is one
    given_ranges   of the tables that have no extrapolation: the statistics must stay inside them
    cl_b           [tracer, tracer, l] the B modes of the spin-2 tracers, as `cl` has their E modes; zero for the rest
    leg_scale      [tracer, l] what thin slices would have on each leg of a connected term, beyond Limber's result
    unwindowed_cl_b  `cl_b` before the pixel window, where there is one
    exact_share    [tracer, l] a thin slice's exact spectrum over Limber's, and one for other tracers
    """

    section, stage = "covsis_spectra", "projection"
    curved_sky: bool
    n_source: int
    ell: Floats
    cl: Floats
    leg_window: Floats
    noise: Floats
    noise_cl: Floats | None = None
    beyond_table: Floats | None = None
    mixing: Floats | None = None
    unwindowed_cl: Floats | None = None
    given_ranges: tuple[GivenRange, ...] = ()
    cl_b: Floats | None = None
    leg_scale: Floats | None = None
    unwindowed_cl_b: Floats | None = None
    exact_share: Floats | None = None

    @cached_property
    def total_noise(self) -> Floats:
        """The white and the coloured noise together, as [tracer, tracer, l]. The last axis may have length 1."""
        return self.noise[..., None] if self.noise_cl is None else self.noise[..., None] + self.noise_cl
