"""Whether the samples may be projected on tables that were continued past their last redshift."""

import numpy as np

from covsis.common.errors import InputError
from covsis.common.library.modules import OtherModules
from covsis.common.physics.extension import EARLIEST_END, MAX_ERROR, extension_error
from covsis.common.physics.redshifts import cumulative_moments
from covsis.common.records.survey import Samples


def extension_note(z_end: float, samples: Samples, others: OtherModules) -> str:
    """Return the note for the summary on tables that end at `z_end`, or refuse them if their continuation matters."""
    bins = {f"source bin {number}": d for number, d in enumerate(samples.sources, 1)}
    bins |= {f"lens bin {number}": d for number, d in enumerate(samples.lenses, 1)}
    errors = {name: extension_error(distribution, z_end) for name, distribution in bins.items()}
    worst = max(errors, key=errors.__getitem__)
    beyond = 1 - cumulative_moments(bins[worst], np.array([z_end]))[0, 0]
    fact = f"The tables of P(k) and distances end at z = {z_end:.3g}, but {beyond:.2%} of {worst} lies beyond."
    option = "[cosmology] z_max, or the limit of the module that stands in for it,"
    if camb := others.of_kind("camb_interface"):
        option = f"[{camb[-1].name}] zmax" + " and zmax_background" * ("zmax_background" in camb[-1].options)
    remedy = f"{option} to {np.ceil(max(d.z[-1] for d in bins.values()) * 10) / 10:g} or more."
    if errors[worst] > MAX_ERROR or z_end < EARLIEST_END:
        raise InputError(f"{fact} Set {remedy}")
    cost = f"an error below {errors[worst]:.1g} in its power"
    return f"{fact} They are continued, at {cost}. To avoid that, set {remedy}"
