"""What the complete model's pieces for galaxies change in the examples: `make validate-galaxy-pieces`.

Each figure is the least or the greatest change of a row's variance, over the standard model's total. The mass
function's cross terms change no variance, so their figure is the change of a correlation coefficient.
"""

import contextlib
import io

import numpy as np
from cosmosis.runtime import logs

from covsis.common.records.result import Covariance
from tests.galaxies.shot_parts import parts_of
from tests.support.pipelines import ROOT, STAGES
from tests.validation.matter_pieces import pipeline_of

EXAMPLES = "kids_legacy", "three_by_two", "hod_smf"
PIECES = "pairs that share a galaxy", "pairs that share both", "the survey's own mean density"


def changes(example):
    first, second = (pipeline_of(example, STAGES, terms__model=model) for model in ("standard", "complete"))
    second.modules[0] = first.modules[0]  # It keeps CAMB's answer.
    standard = Covariance.read(first.run_parameters(first.start_vector()))
    (complete, *parts), sigma = parts_of(second), np.sqrt(standard.total.diagonal())
    found = {name: part.diagonal() / sigma**2 for name, part in zip(PIECES, parts, strict=False)}
    if (counts := standard.type == "smf").any():
        cross = (complete.sva - standard.sva) / np.outer(sigma, sigma)
        found["the mass function's cross terms"] = cross[np.ix_(counts, ~counts)]
    return found | {"all pieces": complete.total.diagonal() / sigma**2 - 1}


if __name__ == "__main__":
    logs.set_verbosity("silent")
    for example in EXAMPLES:
        with contextlib.chdir(ROOT), contextlib.redirect_stdout(io.StringIO()):
            found = changes(example)
        print(example, *(f"  {name:32} {own.min():+.2%} to {own.max():+.2%}" for name, own in found.items()), sep="\n")
