"""The tables that can stand in for parts of the projection, or add to it."""

from covsis.common.records.survey import LENS, SOURCE
from covsis.formats.ingredients.table_files import Kind

IN_ELL = ("power_law", "constant", "zero")
PAIR = ("bin1", "bin2")
SPECTRA = {
    Kind("shear_cl", ("ell",), PAIR, ("cl",), IN_ELL): (SOURCE, SOURCE),
    Kind("ggl_cl", ("ell",), PAIR, ("cl",), IN_ELL): (LENS, SOURCE),
    Kind("clustering_cl", ("ell",), PAIR, ("cl",), IN_ELL): (LENS, LENS),
}
"""With the families that `bin1` and `bin2` count in."""
NOISES = {
    Kind("shear_noise", ("ell",), PAIR, ("noise",), IN_ELL): (SOURCE, SOURCE),
    Kind("clustering_noise", ("ell",), PAIR, ("noise",), IN_ELL): (LENS, LENS),
}
CMB_NOISE = Kind("cmb_lensing_noise", ("ell",), (), ("noise",), IN_ELL)
KERNELS = {
    SOURCE: Kind("source_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
    LENS: Kind("lens_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
}
MIXINGS = {
    SOURCE: Kind("source_mixing", (), (), ("matrix",), wide=True),
    LENS: Kind("lens_mixing", (), (), ("matrix",), wide=True),
}
KINDS = (*SPECTRA, *NOISES, CMB_NOISE, *KERNELS.values(), *MIXINGS.values())
