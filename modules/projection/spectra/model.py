"""The model's angular spectra: Limber's integral, and all that is added to it."""

from collections.abc import Sequence

from covsis.common.arrays import Floats
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable
from covsis.common.records.projection import Kernels
from covsis.projection.spectra.limber import limber_spectra, on_both_legs, spin_factors, with_lensing_factor
from covsis.projection.tracers.cmb_lensing import LastScattering


def model_spectra(
    universe: Universe,
    kernels: Kernels,
    galaxy_tables: Sequence[ChannelTable],
    ell: Floats,
    n_source: int,
    *,
    curved_sky: bool = False,
    spin_factor: bool = False,
    correction: Floats | None = None,
    cmb: LastScattering | None = None,
) -> tuple[Floats, Floats]:
    """Return the spectra, and their part from beyond the table of P(k), both as [tracer, tracer, l] in sr.

        C(l) = Limber[P_nl] + (exact[P_lin] - Limber[P_lin])        (Fang et al. 2020)

    The bracket is `correction`, as [tracer, tracer, l] on the first of the nodes `ell`. It is a calculation on the
    sphere, so with it the spectra have the sphere's factors on either sky. `spin_factor` asks for that of the shear
    alone. With `cmb`, the last tracer is CMB lensing, whose auto-spectrum gains the matter past the tables.
    """
    on_sphere = curved_sky or correction is not None
    if on_sphere:
        cl, beyond_table = with_lensing_factor(universe, kernels, galaxy_tables, ell, n_source)
    else:
        cl, beyond_table = limber_spectra(universe, kernels, galaxy_tables, ell)
    if on_sphere or spin_factor:
        cl = on_both_legs(cl, spin_factors(ell), n_source)
    if correction is not None:
        cl[..., : correction.shape[-1]] += correction
    if cmb:
        cl[-1, -1] += cmb.spectrum_beyond(ell, on_sphere)
    return cl, beyond_table
