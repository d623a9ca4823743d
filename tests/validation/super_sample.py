"""The complete model's super-sample term, against exact spectra of the same kernels: `make validate-super-sample`.

The survey has two source bins, two magnified lens bins, and all their spectra at two multipoles. The exact spectra come
from pyccl, and from plain sums of Bessel functions. Each figure is the largest difference of an element, over the root
of the product of its two variances.

Small footprints tend to Limber's approximation. The shear must reach it. The lenses' kernels are narrow, so that even a
pencil beam keeps a few per cent of difference, which is only shown.
"""

import contextlib
import io
import sys

import numpy as np
from cosmosis.runtime import logs

from covsis.common.records.result import Covariance
from tests.galaxies.surveys import largest_error
from tests.support import ccl
from tests.support.background import answers, bessel_spectra, cap_weights, pyccl_spectra, some_multipoles
from tests.support.matter import spectra_at
from tests.support.pipelines import merged, run

SURVEY = {"source_parent": "0.3 2 1.5", "source_photoz_scatter": 0.05, "source_z_edges": "0.4 0.6 0.9"}
SURVEY |= {"source_n_eff": "3 3", "source_sigma_e": "0.3 0.3", "lens_parent": "1 2 1.5", "lens_photoz_scatter": 0.03}
SURVEY |= {"lens_z_edges": "0.15 0.3 0.45", "lens_n_eff": "1 1"}
BIAS, SLOPE = (1.3, 1.7), (0.2, 0.9)
AREAS, COUNT, LIMIT = (100, 1000, 5000, 15_000), 1500, 0.01
LIMBER_AREAS, LIMBER_COUNT = (1000, 100, 1, 0.01), 200_000


def block_of(area):
    ini = {"survey": SURVEY | {"area": area}, "terms": {"include": "ssc", "model": "complete"}}
    ini["cosmology"] = {"z_max": 2.5}
    values = {"bias_lens": {"b1": BIAS[0], "b2": BIAS[1]}, "magnification_lens": {"s1": SLOPE[0], "s2": SLOPE[1]}}
    with contextlib.redirect_stdout(io.StringIO()):
        return run(merged(ini, spectra_at([200, 2000], "cl_e cl_ggl cl_clustering")), values)


def exact_spectra(block, ell):
    cosmology, z = ccl.cosmology(block), np.linspace(0.002, 1.4, 700)
    chi, density, tide = answers(block, cosmology, z, BIAS, SLOPE)
    h, measure = cosmology["h"], np.gradient(chi) * cosmology.growth_factor(1 / (1 + z))
    k = 0.008 * np.logaddexp(0, np.arange(-6, 75, 0.1))
    theirs = pyccl_spectra(cosmology, ell, chi, density, tide)
    plain, low = theirs.copy(), ell < 30  # The plain sums stop at k = 0.6 h/Mpc, which is too soon for the rest.
    plain[low] = bessel_spectra(
        ell[low], chi, density * measure, tide * measure, lambda k: cosmology.linear_matter_power(k * h, 1) * h**3, k
    )
    return {"pyccl": theirs, "plain sums below L = 30": plain}


def limber_spectra(block, ell):
    """All modes lie across the line of sight, where the tide is a sixth of the density."""
    cosmology, z = ccl.cosmology(block), np.linspace(0.002, 1.4, 700)
    chi, density, tide = answers(block, cosmology, z, BIAS, SLOPE)
    h, kernel = cosmology["h"], (density + tide / 6) * cosmology.growth_factor(1 / (1 + z)) / chi
    power = (cosmology.linear_matter_power(h * (order + 0.5) / chi, 1) * h**3 for order in ell)
    return np.array([kernel * own * np.gradient(chi) @ kernel.T for own in power])


def limber_limit(blocks):
    """Show each type's difference from Limber's approximation, and return the shear's on the smallest footprint."""
    ell, spline = some_multipoles(LIMBER_COUNT, ratio=1.2)
    spectra = limber_spectra(blocks[LIMBER_AREAS[0]], ell)
    for area in LIMBER_AREAS:
        result, errors = Covariance.read(blocks[area]), {}
        expected = np.tensordot(cap_weights(area, LIMBER_COUNT) @ spline, spectra, 1)
        for kind in dict.fromkeys(result.type):
            own = np.ix_(*[result.type == kind] * 2)
            errors[kind] = largest_error(result.ssc[own], expected[own])
        print(f"{area:6} square degrees, against Limber's:", *(f"{kind} {error:.2%}" for kind, error in errors.items()))
    return errors["cl_e"]


if __name__ == "__main__":
    logs.set_verbosity("quiet")
    blocks = {area: block_of(area) for area in {*AREAS, *LIMBER_AREAS}}
    worst = limber_limit(blocks)
    ell, spline = some_multipoles(COUNT, ratio=1.2)
    for name, spectra in exact_spectra(blocks[AREAS[0]], ell).items():
        for area in AREAS:
            expected = np.tensordot(cap_weights(area, COUNT) @ spline, spectra, 1)
            error = largest_error(Covariance.read(blocks[area]).ssc, expected)
            print(f"{area:6} square degrees, against {name}: {error:.2%}")
            worst = max(worst, error)
    sys.exit(f"The term is off by {worst:.2%}." if worst > LIMIT else 0)
