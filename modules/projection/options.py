"""The options of the `projection` stage."""

from dataclasses import dataclass
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.options import StatedOptions, of_a_table, option


@dataclass(frozen=True)
class ProjectionOptions(StatedOptions):
    sky: str = option(
        "flat",
        "`flat` uses Bessel filters and integrals from l = 1. `curved` uses Wigner functions, sums over l, the spin "
        "factors, and a spherical cap where there is no mask.",
        choices=("flat", "curved"),
    )
    limber: bool = option(
        True, "F computes the linear part of the spectra exactly at low l, for the signal and the Gaussian terms."
    )
    rsd: bool = option(
        False, "Linear redshift-space distortions of the lenses. They need `limber = F`.", needs=("lenses",)
    )
    spin_factor: bool = option(
        False,
        "On the flat sky too, multiply the spectra by sqrt((l+2)(l+1)l(l-1)) / (l+1/2)^2 for each shear leg, as "
        "OneCovariance does. The curved sky always has it, in every term.",
        needs=("sources", "flat sky"),
    )
    spectra: str = option(
        "pipeline",
        "`pipeline` takes every C(l) of this survey's samples that an earlier module has made, for the signal and "
        "the Gaussian terms, and computes the other pairs. `own` computes them all.",
        choices=("pipeline", "own"),
        needs=("other spectra",),
    )
    shear_cl_section: str | None = option(
        None, "The datablock section of the sources' C(l). By default it is found by its `sample_a` and `sample_b`."
    )
    shear_cl_bb_section: str | None = option(None, "The same for their B modes.")
    ggl_cl_section: str | None = option(None, "The same for a lens bin and a source bin.")
    clustering_cl_section: str | None = option(None, "The same for two lens bins.")
    alignment_section: str | None = option(
        None,
        "The section that holds the alignments, as `a`, `alpha` and `z0` or as TATT's `a1`, `alpha1` and `z_piv`; or "
        "`none`. By default it is the one that the pipeline's own modules use, or `[intrinsic_alignment_parameters]`.",
        needs=("sources",),
    )
    magnification_section: str | None = option(
        None,
        "The section that holds the slopes of the lens counts, as `s1`, ... or as `alpha_1`, ... with s = 0.4 alpha; "
        "or `none`. By default it is the one that the pipeline's own modules use, or `[magnification_lens]`.",
        needs=("lenses",),
    )
    cmb_lensing: bool = option(
        False,
        "Add the convergence of the CMB, as the last lens bin. It needs its noise, and tables to z = 1100.",
        needs=("lenses",),
    )
    cmb_lensing_noise_table: tuple[Path, ...] = option(
        (), "Columns `ell noise`: the reconstruction noise of the convergence.", unit="sr", needs=("lenses",)
    )
    source_kernel_table: tuple[Path, ...] = option(
        (), "Tables of z and radial kernels of spin 2, a column each. They are further source bins.", unit="h/Mpc"
    )
    lens_kernel_table: tuple[Path, ...] = option((), "The same for spin 0: further lens bins.", unit="h/Mpc")
    source_kernel_bins: tuple[int, ...] | None = option(
        None, "The bin of each kernel. That of a survey's bin stands in for its lensing and alignments.", minimum=1
    )
    lens_kernel_bins: tuple[int, ...] | None = option(
        None, "The bin of each kernel. That of a survey's bin stands in for its n(chi), and keeps its bias.", minimum=1
    )
    shear_cl_table: tuple[Path, ...] = option(
        (), "Columns `ell bin1 bin2 cl`: spectra without noise or pixel window, for any pairs of sources.", unit="sr"
    )
    ggl_cl_table: tuple[Path, ...] = option((), "The same for a lens bin and a source bin, in that order.", unit="sr")
    clustering_cl_table: tuple[Path, ...] = option((), "The same for two lens bins.", unit="sr")
    shear_cl_bb_table: tuple[Path, ...] = option(
        (),
        "The same for the B modes of two source bins. Other pairs have the pipeline's, or none.",
        unit="sr",
        needs=("b modes",),
    )
    shear_noise_table: tuple[Path, ...] = option(
        (), "Columns `ell bin1 bin2 noise`, in place of the white noise of any pairs of sources.", unit="sr"
    )
    clustering_noise_table: tuple[Path, ...] = option((), "The same for two lens bins.", unit="sr")
    bnt: bool = option(
        False,
        "Mix the source bins by the transform of Bernardeau, Nishimichi & Taruya (2014), at each point anew.",
        needs=("sources",),
    )
    source_mixing_table: tuple[Path, ...] = option(
        (), "A square matrix. Every statistic is then of the mixes: source bin a is Sum_i matrix[a, i] bin i."
    )
    lens_mixing_table: tuple[Path, ...] = option((), "The same for the lens bins.")
    extrapolation: dict[str, str] = option(
        {},
        "`extrapolation_<name>` says how `<name>_table` goes on where it does not cover the needed range, and "
        "`extrapolation_cmb_lensing` what lies between the cosmology's tables and the CMB.",
        choices=("power_law", "constant", "zero", "linear_growth"),
        inherited=of_a_table,
    )

    def __post_init__(self) -> None:
        if "cmb_lensing" in self.extrapolation and not self.cmb_lensing:
            raise OptionError("extrapolation_cmb_lensing needs cmb_lensing = T.")
        if self.bnt and self.source_mixing_table:
            raise OptionError("bnt and source_mixing_table both mix the sources. Give one or the other.")
        stated = [name for name, value in vars(self).items() if value and name.endswith(("_cl_section", "_bb_section"))]
        if stated and self.spectra == "own":
            raise OptionError(f"{stated[0]} has no effect with spectra = own. Remove one of the two.")
        if self.rsd and self.limber:
            raise OptionError("rsd = T needs limber = F: the distortions vanish in the Limber approximation.")
