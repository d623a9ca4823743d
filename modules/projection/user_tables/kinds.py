"""The tables that can stand in for parts of the projection, or add to it."""

from covsis.common.records.survey import LENS, SOURCE
from covsis.formats.ingredients.table_files import TableKind

IN_ELL = ("power_law", "constant", "zero")
PAIR = ("bin1", "bin2")
SPECTRA = {
    TableKind("shear_cl", ("ell",), PAIR, ("cl",), IN_ELL): (SOURCE, SOURCE),
    TableKind("ggl_cl", ("ell",), PAIR, ("cl",), IN_ELL): (LENS, SOURCE),
    TableKind("clustering_cl", ("ell",), PAIR, ("cl",), IN_ELL): (LENS, LENS),
}
"""With the families that `bin1` and `bin2` count in."""
NOISES = {
    TableKind("shear_noise", ("ell",), PAIR, ("noise",), IN_ELL): (SOURCE, SOURCE),
    TableKind("clustering_noise", ("ell",), PAIR, ("noise",), IN_ELL): (LENS, LENS),
}
CMB_NOISE = TableKind("cmb_lensing_noise", ("ell",), (), ("noise",), IN_ELL)
KERNELS = {
    SOURCE: TableKind("source_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
    LENS: TableKind("lens_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
}
MIXINGS = {
    SOURCE: TableKind("source_mixing", (), (), ("matrix",), wide=True),
    LENS: TableKind("lens_mixing", (), (), ("matrix",), wide=True),
}
KINDS = (*SPECTRA, *NOISES, CMB_NOISE, *KERNELS.values(), *MIXINGS.values())
