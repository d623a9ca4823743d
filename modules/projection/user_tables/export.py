"""The products of the projection as tables, in the form in which they are read."""

from itertools import combinations_with_replacement, product

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.probes import FAMILY_NAMES
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import LENS, SOURCE
from covsis.formats.ingredients.table_files import TableGrid
from covsis.formats.ingredients.user_tables import SavedTables
from covsis.projection.tracers.tabulated_kernels import closed_grid, kernel_grid
from covsis.projection.tracers.tracer_samples import TracerSamples
from covsis.projection.user_tables.kinds import B_MODES, CMB_NOISE, KERNELS, MIXINGS, NOISES, SPECTRA


def saved_projection(spectra: Spectra, kernels: Kernels, tracers: TracerSamples, universe: Universe) -> SavedTables:
    """Return the spectra, noise, kernels and mixes of one point as tables that the stage can read back.

    The noise of CMB lensing goes with that of the other spin-0 tracers.
    """
    n_source, count = spectra.n_source, len(spectra.cl)
    members = {SOURCE: range(n_source), LENS: range(n_source, count)}
    noise = spectra.noise[..., None] + (np.zeros(len(spectra.ell)) if spectra.noise_cl is None else spectra.noise_cl)
    cl = spectra.cl if spectra.unwindowed_cl is None else spectra.unwindowed_cl
    cl_b = spectra.cl_b if spectra.unwindowed_cl_b is None else spectra.unwindowed_cl_b

    def by_pair(values: Floats, families: tuple[int, int], keep_zeros: bool) -> list[TableGrid]:
        first, second = (members[family] for family in families)
        pairs = combinations_with_replacement(first, 2) if families[0] == families[1] else product(first, second)
        return [
            TableGrid((i - first.start + 1, j - second.start + 1), (spectra.ell,), values[i, j, None])
            for i, j in pairs
            if keep_zeros or i == j or values[i, j].any()
        ]

    saved = SavedTables(options={CMB_NOISE.option: "", f"extrapolation_{CMB_NOISE.name}": ""})
    saved.tables |= {kind: by_pair(cl, families, True) for kind, families in SPECTRA.items()}
    if cl_b is not None:
        saved.tables |= {kind: by_pair(cl_b, families, True) for kind, families in B_MODES.items()}
    saved.tables |= {kind: by_pair(noise, families, False) for kind, families in NOISES.items()}
    saved.tables[KERNELS[SOURCE]] = [
        kernel_grid(distribution, universe) if direct else closed_grid(kernels.z, row)
        for distribution, direct, row in zip(tracers.samples.sources, tracers.direct, kernels.matter, strict=False)
    ]
    saved.tables[KERNELS[LENS]] = [kernel_grid(distribution, universe) for distribution in tracers.samples.lenses]
    for family, kind in KERNELS.items():
        bins = " ".join(str(number + 1) for number in range(len(saved.tables[kind])))
        saved.unread[kind] = f"To read this, set {FAMILY_NAMES[family]}_kernel_bins = {bins}."
    if spectra.mixing is not None:
        saved.options["bnt"] = "F"
        for family, kind in MIXINGS.items():
            matrix = spectra.mixing[np.ix_(members[family], members[family])]
            saved.tables[kind] = [] if (matrix == np.eye(len(matrix))).all() else [TableGrid((), (), matrix[None])]
    return saved
