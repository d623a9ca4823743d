"""The galaxies of a stellar mass function, where those are not the lenses."""

import dataclasses

import numpy as np

from covsis.common.errors import OptionError
from covsis.common.records.survey import Samples
from covsis.survey.options import SurveyOptions
from covsis.survey.samples.description import require_length
from covsis.survey.samples.redshifts import named_distributions, shifted


def with_counted_sample(samples: Samples, options: SurveyOptions, has_smf: bool) -> Samples:
    """Return the samples with the n(z) of `counted_nz`, which no parameter shifts, and with their shares."""
    if not options.counted_nz:
        if options.counted_fractions or options.counted_z_is != "centre":
            raise OptionError("counted_fractions and counted_z_is have no effect without counted_nz.")
        return samples
    if not has_smf:
        raise OptionError("counted_nz has no effect without a section with types = smf in [filters] statistics.")
    files = (named_distributions(path, options.counted_z_is, "counted_z_is") for path in options.counted_nz)
    bins = [shifted(own, 0, "counted_nz") for found in files for own in found.values()]
    fractions = np.array(options.counted_fractions or [1.0] * (len(bins) == 1))
    require_length("counted_fractions", len(fractions), len(bins), "redshift bin")
    return dataclasses.replace(samples, counted=tuple(bins), counted_fractions=fractions / fractions.sum())
