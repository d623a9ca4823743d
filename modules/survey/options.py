"""The options of [survey]."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.options import StatedOptions, option
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT

FULL_SKY = 41253.0
MAX_BINS = 200
"""The most source bins, and the most lens samples."""
Z_IS = ("centre", "center", "left", "right")
BY_BIN = ("area", "mask", "weight_map", "noise_map")
"""Each family has these options, with one value for all its bins or one for each."""


def _is_table(values: Any) -> bool:
    """The Python API takes an array [row, column] in place of a file."""
    return isinstance(values, np.ndarray) and values.ndim != 1 or any(isinstance(v, np.ndarray) for v in values)


def _area(meaning: str) -> Any:
    return option(None, meaning, unit="deg^2", above=0, maximum=FULL_SKY)


@dataclass(frozen=True)
class SurveyOptions(StatedOptions):
    data_file: Path | None = option(
        None,
        "A twopoint FITS, SACC or Euclid file. It gives the rows and their order, and the n(z) unless those are given.",
    )
    data_theta_unit: str | None = option(
        None,
        "The unit of the angles in `data_file`, where it states none. By default a SACC file is in arcmin, or in "
        "radians if the standard library's `sacc_like` fits it in this pipeline.",
        choices=tuple(ARCMIN_PER_UNIT),
    )
    data_windows: str = option(
        "check",
        "The windows of `data_file`: `check` stops if their sums are far from 1, `normalise` divides each by its sum, "
        "and `as_stored` takes them as they are.",
        choices=("check", "normalise", "as_stored"),
    )
    data_cmb_tracer: str | None = option(
        None, "The tracer of `data_file` that is the convergence of the CMB, if the file has several or does not say."
    )
    data_mixing_matrices: Path | None = option(None, "The mixing matrices of the spectra in a Euclid `data_file`.")
    data_decoupled: bool = option(False, "The spectra in a Euclid `data_file` are unmixed, or are of the full sky.")
    data_shear_sign: int | None = option(
        None, "The sign of the E mode in a Euclid `data_file`: 1 if it correlates with the density in front, else -1."
    )

    area: float | None = _area("The area of the survey. With a mask it is optional, and is checked against the mask's.")
    source_area: tuple[float, ...] | float | None = _area(
        "The area of the sources' footprint, if it is not `area`: one for all bins, or one for each."
    )
    lens_area: tuple[float, ...] | float | None = _area("As `source_area`, for the lenses.")
    overlap_area: float | None = option(
        None,
        "The area common to the sources and the lenses; 0 if they are disjoint. By default the smaller footprint lies "
        "in the larger. With an area for each bin, it is that of the largest of each family.",
        unit="deg^2",
        minimum=0,
        maximum=FULL_SKY,
        needs=("sources", "lenses"),
    )
    shear_area: tuple[float, ...] | float | None = _area(
        "In place of all the areas above: the area on which cosmic shear is measured. Give one, or one for each pair "
        "of bins in the order of the rows. These footprints lie within one another."
    )
    ggl_area: tuple[float, ...] | float | None = _area("As `shear_area`, for galaxy-galaxy lensing.")
    clustering_area: tuple[float, ...] | float | None = _area("As `shear_area`, for clustering.")
    mask: Path | None = option(
        None, "A HEALPix FITS map of the observed share of each pixel, or a text table of l and (2l + 1) C_l of one."
    )
    source_mask: tuple[Path, ...] | Path | None = option(
        None, "The sources' mask, if it is not `mask`: one for all bins, or one for each."
    )
    lens_mask: tuple[Path, ...] | Path | None = option(None, "As `source_mask`, for the lenses.")
    source_weight_map: tuple[Path, ...] | Path | None = option(
        None,
        "For varying depth: a map of the summed weight of the sources in each pixel, in any normalisation. "
        "Give one for all bins, or one for each.",
        needs=("depth", "pair density"),
    )
    lens_weight_map: tuple[Path, ...] | Path | None = option(
        None, "As `source_weight_map`, for the lenses.", needs=("depth", "pair density")
    )
    source_noise_map: tuple[Path, ...] | Path | None = option(
        None,
        "As `source_weight_map`, for the summed weight^2 sigma_e^2. By default it is the weight map.",
        needs=("depth", "noise"),
    )
    lens_noise_map: tuple[Path, ...] | Path | None = option(
        None, "As `source_noise_map`, for the summed weight^2 of the lenses.", needs=("depth", "noise")
    )
    shear_ssc_mask: Path | None = option(
        None,
        "A map or a spectrum, as for `mask`, that shapes the super-sample term of cosmic shear alone. The area stays "
        "the stated one, and the pair counts stay ideal.",
        needs=("ssc",),
    )
    ggl_ssc_mask: Path | None = option(None, "As `shear_ssc_mask`, for galaxy-galaxy lensing.", needs=("ssc",))
    clustering_ssc_mask: Path | None = option(
        None, "As `shear_ssc_mask`, for clustering and the stellar mass function.", needs=("count variance|ssc",)
    )
    pixel_window_nside: int | None = option(
        None,
        "For statistics measured on HEALPix maps: their N_side, whose pixel window smooths the fields.",
        minimum=8,
        maximum=16384,
    )

    source_nz: tuple[Path, ...] = option((), "Text files of the sources' n(z): z, then a column for each bin.")
    source_z_is: str = option("centre", "Where z lies in each histogram bin of `source_nz`.", choices=Z_IS)
    source_sample: tuple[str, ...] = option(
        (),
        "The name of the sources' n(z) in `data_file` or in the datablock (nz_<name>). Several give bins in turn.",
    )
    source_nz_section: tuple[str, ...] = option(
        (), "The datablock section of each `source_sample`, where the options of the module that loads it do not say."
    )
    source_parent: tuple[float, ...] = option(
        (), "For forecasts: z0, alpha and beta of the parent distribution z^alpha exp[-(z/z0)^beta].", minimum=0
    )
    source_photoz_scatter: float | None = option(
        None, "For forecasts: the Gaussian photo-z scatter, divided by 1 + z. By default there is none.", minimum=0
    )
    source_z_edges: tuple[float, ...] = option((), "For forecasts: the edges of the bins in photo-z.", minimum=0)
    source_equal_bins: int | None = option(
        None,
        "For forecasts: this many equally populated bins, between the two `source_z_edges` if those are given.",
        minimum=1,
        maximum=MAX_BINS,
    )
    source_n_eff: tuple[float, ...] = option((), "The effective density of each source bin.", unit="arcmin^-2", above=0)
    source_n_eff_file: Path | None = option(None, "A file in place of `source_n_eff`: a list, or a column `n_eff`.")
    source_parent_n_eff: float | None = option(
        None,
        "For forecasts, in place of `source_n_eff`: the density of the whole parent, shared among the bins.",
        unit="arcmin^-2",
        above=0,
    )
    source_sigma_e: tuple[float, ...] = option(
        (), "The dispersion of one ellipticity component: one for all source bins, or one for each.", above=0
    )
    source_sigma_e_file: Path | None = option(
        None, "A file in place of `source_sigma_e`: a list, or a column `sigma_e`."
    )
    source_sigma_m: tuple[float, ...] = option(
        (),
        "The uncertainty of the multiplicative shear calibration: one for all source bins, or one for each.",
        minimum=0,
        maximum=1,
        needs=("mult",),
    )
    source_sigma_m_file: Path | None = option(
        None, "A file in place of `source_sigma_m`: a list, or a column `sigma_m`.", needs=("mult",)
    )
    source_m_correlation: float = option(
        1.0, "The correlation between the calibration errors of any two bins.", minimum=-1, maximum=1, needs=("mult",)
    )
    source_m_covariance: Path | None = option(
        None,
        "A text file of the covariance matrix of the calibration errors, in place of `source_sigma_m`.",
        needs=("mult",),
    )

    lens_nz: tuple[Path, ...] = option((), "Text files of the lenses' n(z): z, then a column for each bin.")
    lens_z_is: str = option("centre", "Where z lies in each histogram bin of `lens_nz`.", choices=Z_IS)
    lens_sample: tuple[str, ...] = option((), "As `source_sample`, for the lenses.")
    lens_nz_section: tuple[str, ...] = option((), "As `source_nz_section`, for the lenses.")
    lens_parent: tuple[float, ...] = option((), "As `source_parent`, for the lenses.", minimum=0)
    lens_photoz_scatter: float | None = option(None, "As `source_photoz_scatter`, for the lenses.", minimum=0)
    lens_z_edges: tuple[float, ...] = option((), "As `source_z_edges`, for the lenses.", minimum=0)
    lens_equal_bins: int | None = option(None, "As `source_equal_bins`, for the lenses.", minimum=1, maximum=MAX_BINS)
    lens_n_eff: tuple[float, ...] = option((), "The density of each lens sample.", unit="arcmin^-2", above=0)
    lens_n_eff_file: Path | None = option(None, "A file in place of `lens_n_eff`: a list, or a column `n_eff`.")
    lens_parent_n_eff: float | None = option(
        None, "As `source_parent_n_eff`, for the lenses.", unit="arcmin^-2", above=0
    )
    lens_stellar_mass: dict[str, tuple[float, ...]] = option(
        {},
        "`lens_stellar_mass_edges` cuts every redshift bin into stellar-mass bins, and `lens_stellar_mass_edges_<i>` "
        "cuts bin i alone. For gaps or overlaps, `lens_stellar_mass_limits` and `lens_stellar_mass_limits_<i>` list "
        "the lower and upper limit of each piece in turn. Each piece is a lens sample, numbered with the mass fastest.",
        unit="log10 of the stellar mass",
        above=0,
        maximum=16,
        needs=("hod|mass samples",),
    )
    lens_shared: tuple[str, ...] = option(
        (),
        "Lens samples with galaxies in common: `1-3:0.5` gives samples 1 and 3 a shared density of 0.5 arcmin^-2.",
        needs=("noise",),
    )

    counted_nz: tuple[Path, ...] = option(
        (),
        "For a stellar mass function of a sample of its own, in place of the lenses: text files of z, and then a "
        "column for each redshift bin. It lies on the lenses' footprint.",
    )
    counted_z_is: str = option("centre", "Where z lies in each histogram bin of `counted_nz`.", choices=Z_IS)
    counted_fractions: tuple[float, ...] = option(
        (), "The share of that sample in each of its redshift bins, if there are several.", above=0
    )

    shear_pair_counts: str | None = option(
        None,
        "Files of measured source pair counts, with {i} and {j} for the bins: theta in arcmin first, the count last.",
        needs=("shear pairs", "pair density"),
    )
    ggl_pair_counts: str | None = option(
        None, "As `shear_pair_counts`, for lens sample {i} and source bin {j}.", needs=("ggl pairs", "pair density")
    )
    clustering_pair_counts: str | None = option(
        None, "As `shear_pair_counts`, for two lens samples.", needs=("clustering pairs", "pair density")
    )
    auto_pairs_counted: str = option(
        "twice",
        "Whether the files count each pair within one bin in both orders, or once.",
        choices=("twice", "once"),
        needs=("shear pairs|clustering pairs", "pair density"),
    )
    shear_triplet_counts: Path | None = option(
        None,
        "A file from `covsis count --triplets`: the mixed term of xi+ and xi- then has the real footprint and depth.",
        needs=("mix",),
    )

    def __post_init__(self) -> None:
        """An option that may have a value for each bin is a tuple only if it has several."""
        for name in (f"{family}_{name}" for family in ("source", "lens") for name in BY_BIN):
            if isinstance(values := getattr(self, name), tuple | list | np.ndarray) and not _is_table(values):
                object.__setattr__(self, name, tuple(values) if len(values) > 1 else next(iter(values), None))

    def of(self, family: str, name: str) -> Any:
        """The option `<family>_<name>`, where the family is source or lens."""
        return getattr(self, f"{family}_{name}")
