"""Our model's spectra with the pipeline's in their place, in one convention, and what the summary says of that."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.library.spectra import PipelineSpectra
from covsis.projection.spectra.joining import JoinedSpectra, joined_spectra
from covsis.projection.spectra.limber import spin_factors

COMPARED = (100, 300)
"""At these multipoles a lens's clustering is nearly linear and Limber's, so any two models of it nearly agree."""
LENS_MISMATCH = 0.25
"""A larger difference there means that we have missed the bias or the n(z). It is a choice, and no fit."""


def with_pipeline_spectra(
    ell: Floats,
    model: Floats,
    noise: Floats,
    sections: Sequence[PipelineSpectra],
    n_source: int,
    *,
    model_has_spin: bool,
    spin_factor: bool,
) -> JoinedSpectra:
    """Join the pipeline's spectra to the `model[tracer, tracer, l]`, in sr.

    The pipeline's are taken as its likelihood takes them, and the library's have no spin factor. So the model loses
    its own on the sources that the pipeline has. With `spin_factor`, all get it again afterwards.
    """
    taken = np.intersect1d(np.concatenate([section.tracers.ravel() for section in sections]), np.arange(n_source))
    factor = np.ones((len(model), len(ell)))
    factor[taken] = spin_factors(ell)[0]
    both = factor[:, None] * factor
    if model_has_spin:
        first = np.argmax(ell >= 2)  # The factor vanishes at l = 1.
        model = np.divide(model, both, out=np.zeros(model.shape), where=both > 0)
        if len(taken):
            model[..., :first] = model[..., first : first + 1]
    joined = joined_spectra(ell, model, noise, sections)
    if not spin_factor:
        return joined
    return dataclasses.replace(joined, cl=joined.cl * both, cl_b=None if joined.cl_b is None else joined.cl_b * both)


def without_tracers(sections: Sequence[PipelineSpectra], dropped: Bools) -> list[PipelineSpectra]:
    """Leave out the pairs of the `dropped[tracer]`, and any section that is then empty."""
    kept = [~dropped[section.tracers].any(axis=1) for section in sections]
    return [
        dataclasses.replace(section, tracers=section.tracers[pairs], values=section.values[pairs])
        for section, pairs in zip(sections, kept, strict=True)
        if pairs.any()
    ]


def spectra_note(sections: Sequence[PipelineSpectra], joined: JoinedSpectra) -> str:
    names = ", ".join(f"{s.section} (l = {s.ell[0]:.4g} to {s.ell[-1]:.6g})" for s in sections)
    lacking = np.triu(~joined.given).sum()
    return (
        f"The signal and the Gaussian terms use the pipeline's {names}, without m. Our model goes on past those ends"
        f"{f', and gives the other {lacking} pair(s)' if lacking else ''}. The connected terms use the linear part "
        "of the alignments and of the bias."
    )


def spectra_warnings(ell: Floats, joined: JoinedSpectra, n_source: int) -> list[str]:
    warnings = []
    if len(bad := ell[joined.indefinite & (ell >= 2)]):
        warnings.append(
            f"The pipeline's spectra, with the noise, are not positive definite at {len(bad)} multipoles from "
            f"{bad[0]:.4g} to {bad[-1]:.4g}. They are used as they are. Check its model, or set spectra = own."
        )
    ratio = joined.ratio[n_source:, (ell >= COMPARED[0]) & (ell <= COMPARED[1])].mean(axis=1)
    if (np.abs(ratio - 1) > LENS_MISMATCH).any():
        worst = np.abs(ratio - 1).argmax()
        warnings.append(
            f"The pipeline's clustering of lens bin {worst + 1} is {ratio[worst]:.3g} times that of our linear model "
            f"at l = {COMPARED[0]} to {COMPARED[1]}, so the connected terms may have the wrong bias or n(z). "
            "Check bias_section and lens_nz_section."
        )
    return warnings
