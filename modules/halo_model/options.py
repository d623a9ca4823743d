"""The options of the `halo_model` stage."""

from dataclasses import dataclass
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.options import StatedOptions, of_a_table, option

MASS_FUNCTIONS = (
    "Tinker10", "Tinker08", "Watson", "Bocquet200mDMOnly", "Bocquet200mHydro",
    "PS", "SMT", "ST", "Jenkins", "Warren", "Reed03", "Reed07", "Peacock", "Angulo", "AnguloBound", "Watson_FoF",
    "Crocce", "Courtin", "Bhattacharya", "Pillepich", "Manera", "Ishiyama",
)  # fmt: skip
POWER_UNITS = "h/Mpc, (Mpc/h)^3"


@dataclass(frozen=True)
class HaloModelOptions(StatedOptions):
    mass_function: str = option(
        "Tinker10",
        "A fit of the hmf package. Haloes have 200 times the mean density; other fits' masses are not converted. "
        "Watson and Bocquet have their published coefficients, whatever hmf's version. Watson is the evolving fit.",
        choices=MASS_FUNCTIONS,
        needs=("haloes",),
    )
    halo_bias: str = option(
        "Tinker10",
        "Tinker et al. 2010, Sheth, Mo & Tormen 2001, Sheth & Tormen 1999 or Mo & White 1996.",
        choices=("Tinker10", "SMT01", "ST99", "MW96"),
        needs=("haloes",),
    )
    concentration: str = option(
        "Duffy08",
        "Duffy et al. 2008, Bhattacharya et al. 2013, or the same for all haloes: the values file's "
        "`[concentration_factors]` are then the concentrations themselves.",
        choices=("Duffy08", "Bhattacharya13", "constant"),
        needs=("haloes",),
    )
    rescale_bias: bool = option(
        False,
        "Divide the halo bias by its mass-weighted integral above 100 Msun/h, everywhere but in the matter's own "
        "two-halo factor. This is unphysical, and only for matching OneCovariance. It depends on the tail of the "
        "linear spectrum, so raise `[cosmology] k_max` to 50 with it.",
        needs=("haloes",),
    )
    one_loop: bool = option(
        False,
        "Add to the standard model's trispectrum the one-loop term of the long modes inside the survey. Without it, "
        "that model can be indefinite for near, strongly clustered lenses. The complete model always has the term.",
        needs=("standard model",),
    )
    galaxies: str = option(
        "linear_bias",
        "How lenses trace the matter: `linear_bias`, `csmf` (the conditional stellar mass function), `zheng07`, "
        "`table` (from `occupation_table` alone), or your own HOD as `file.py:Class` or `package.module:Class`.",
        needs=("lenses",),
    )
    counted_galaxies: str | None = option(
        None, "With `linear_bias`: the HOD of a stellar mass function, which is `csmf` or your own class."
    )
    bias_table: tuple[Path, ...] = option(
        (),
        "Tables of z and b(z), with a column for each lens sample. With `linear_bias` they stand in for `[bias_lens]`, "
        "and with an HOD for its large-scale bias.",
        needs=("lenses",),
    )
    bias_section: str | None = option(
        None,
        "With `linear_bias`: the section that holds `b1`, `b2`, ... By default it is the one that the pipeline's "
        "own modules use, or else `[bias_lens]`.",
        needs=("lenses",),
    )
    one_halo_damping: float = option(
        0.1,
        "The one-halo term of an HOD's power spectra is multiplied by erf(k / this). 0 leaves it undamped.",
        unit="h/Mpc",
        minimum=0,
        needs=("lenses",),
    )
    matter_power_table: tuple[Path, ...] = option(
        (), "Columns `z k power`: the non-linear matter spectrum, in place of the cosmology's.", unit=POWER_UNITS
    )
    linear_power_table: tuple[Path, ...] = option(
        (), "The same for the linear spectrum.", unit=POWER_UNITS, needs=("growth|haloes",)
    )
    galaxy_power_table: tuple[Path, ...] = option(
        (),
        "Columns `z k i j power`, where 0 is the matter and 1, 2, ... are populations of lenses.",
        unit=POWER_UNITS,
        needs=("lenses",),
    )
    response_table: tuple[Path, ...] = option(
        (), "Columns `z k i j response`: dP/d(delta_b), without the local-mean term.", unit=POWER_UNITS
    )
    trispectrum_table: tuple[Path, ...] = option(
        (),
        "Columns `z k q i j m n trispectrum`: the mean over angles of T(k, -k, q, -q), with i and j at k.",
        unit="h/Mpc, (Mpc/h)^9",
    )
    trispectrum_ridge_table: tuple[Path, ...] = option(
        (), "As saved beside a trispectrum: the part of its ridge at k = q that its grid cannot resolve.", needs=("ng",)
    )
    occupation_table: tuple[Path, ...] = option(
        (),
        "Columns `z log10_m i centrals satellites`: the mean numbers of population i in a halo.",
        unit="Msun/h",
        needs=("lenses",),
    )
    mass_observable_table: tuple[Path, ...] = option(
        (),
        "With `csmf`, columns `log10_m central satellite`: log10 of the stellar masses M_c and M_s.",
        unit="Msun/h",
        needs=("lenses",),
    )
    concentration_table: tuple[Path, ...] = option(
        (), "Columns `z log10_m concentration`, in place of `concentration`.", unit="Msun/h"
    )
    lens_populations: tuple[int, ...] | None = option(
        None, "The number by which tables name each lens sample; 0 for none. By default, its own.", minimum=0
    )
    extrapolation: dict[str, str] = option(
        {},
        "`extrapolation_<name>` says how `<name>_table` goes on where it does not cover the needed range.",
        choices=("power_law", "constant", "linear", "zero"),
        inherited=of_a_table,
    )

    def __post_init__(self) -> None:
        if self.concentration_table and self.concentration != "Duffy08":
            raise OptionError("concentration_table stands in for concentration. Give one or the other.")
        if self.one_halo_damping != HaloModelOptions.one_halo_damping and self.galaxies == "linear_bias":
            raise OptionError("one_halo_damping acts on an HOD's spectra alone. Remove it, or set galaxies.")
        if self.bias_section and (self.bias_table or self.galaxies != "linear_bias"):
            raise OptionError("bias_section has no effect beside bias_table or an HOD. Remove it.")
