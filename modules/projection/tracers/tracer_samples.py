"""The galaxy samples and the tabulated kernels, as one list of tracers."""

from dataclasses import dataclass

from covsis.common.arrays import Bools
from covsis.common.records.halo_model import Galaxies
from covsis.common.records.survey import Samples


@dataclass(frozen=True)
class TracerSamples:
    """The samples and their bias, with a further bin for each new kernel. A kernel W stands as n(z) = W dchi/dz.

    direct  [tracer] its n(chi) is its whole kernel on the matter: it has no lensing, alignments, bias or distortions
    """

    samples: Samples
    galaxies: Galaxies | None
    direct: Bools

    @property
    def n_source(self) -> int:
        return len(self.samples.sources)
