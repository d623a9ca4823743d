"""The tables that can stand in for parts of the projection, or add to it."""

from covsis.common.records.survey import LENS, SOURCE
from covsis.formats.ingredients.table_files import TableKind

ELL_EXTRAPOLATIONS = ("power_law", "constant", "zero")
PAIR_LABELS = ("bin1", "bin2")
SPECTRA = {
    TableKind("shear_cl", ("ell",), PAIR_LABELS, ("cl",), ELL_EXTRAPOLATIONS): (SOURCE, SOURCE),
    TableKind("ggl_cl", ("ell",), PAIR_LABELS, ("cl",), ELL_EXTRAPOLATIONS): (LENS, SOURCE),
    TableKind("clustering_cl", ("ell",), PAIR_LABELS, ("cl",), ELL_EXTRAPOLATIONS): (LENS, LENS),
}
"""With the families that `bin1` and `bin2` count in."""
B_MODES = {TableKind("shear_cl_bb", ("ell",), PAIR_LABELS, ("cl",), ELL_EXTRAPOLATIONS): (SOURCE, SOURCE)}
NOISES = {
    TableKind("shear_noise", ("ell",), PAIR_LABELS, ("noise",), ELL_EXTRAPOLATIONS): (SOURCE, SOURCE),
    TableKind("clustering_noise", ("ell",), PAIR_LABELS, ("noise",), ELL_EXTRAPOLATIONS): (LENS, LENS),
}
CMB_NOISE = TableKind("cmb_lensing_noise", ("ell",), (), ("noise",), ELL_EXTRAPOLATIONS)
KERNELS = {
    SOURCE: TableKind("source_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
    LENS: TableKind("lens_kernel", ("z",), (), ("kernel",), ("zero",), wide=True),
}
MIXINGS = {
    SOURCE: TableKind("source_mixing", (), (), ("matrix",), wide=True),
    LENS: TableKind("lens_mixing", (), (), ("matrix",), wide=True),
}
ANGULAR_KINDS = (*SPECTRA, *B_MODES, *NOISES, CMB_NOISE)
KINDS = (*ANGULAR_KINDS, *KERNELS.values(), *MIXINGS.values())
