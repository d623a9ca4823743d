"""What each type of statistic is called in twopoint FITS and in SACC."""

from dataclasses import dataclass

import numpy as np

from covsis.common.physics.probes import LEG_NAMES

ARCMIN_PER_UNIT = {"arcmin": 1.0, "arcsec": 1 / 60, "deg": 60.0, "rad": 10800 / np.pi}
SHEAR, GGL, CLUSTERING = (LEG_NAMES[probe] for probe in ("shear", "ggl", "clustering"))


@dataclass(frozen=True)
class FileType:
    """A file type says how the two formats describe one type of statistic.

    roles       of bin1 and bin2; empty where the bins are not a pair of samples
    tag         SACC's name for the scale
    quantities  twopoint's QUANT1 and QUANT2
    extensions  the usual names of its twopoint extension; the first is the one that we write
    data_types  likewise in SACC
    """

    roles: tuple[str, ...]
    tag: str
    quantities: str
    extensions: str
    data_types: str


FILE_TYPES = {
    "xi_plus": FileType(SHEAR, "theta", "G+R G+R", "xip xi_plus", "galaxy_shear_xi_plus xi_plus_re"),
    "xi_minus": FileType(SHEAR, "theta", "G-R G-R", "xim xi_minus", "galaxy_shear_xi_minus xi_minus_re"),
    "gamma_t": FileType(GGL, "theta", "GPR G+R", "gammat gamma_t gT", "galaxy_shearDensity_xi_t xi_0e xi_e0"),
    "w": FileType(CLUSTERING, "theta", "GPR GPR", "wtheta w wTh", "galaxy_density_xi xi_00"),
    "cosebis_e": FileType(SHEAR, "n", "GEF GBF", "En cosebis cosebis_e", "galaxy_shear_cosebi_ee"),
    "cosebis_b": FileType(SHEAR, "n", "GBF GBF", "Bn cosebis_b", "galaxy_shear_cosebi_bb"),
    "psi_ggl": FileType(GGL, "n", "GPF GEF", "Psi_gm psi_ggl", "galaxy_shearDensity_cosebi_e"),
    "psi_clustering": FileType(CLUSTERING, "n", "GPF GPF", "Psi_gg psi_clustering", "galaxy_density_cosebi"),
    "bandpowers_e": FileType(SHEAR, "ell", "GEF GEF", "PeeE bandpowers_e", "galaxy_shear_bandpower_ee"),
    "bandpowers_b": FileType(SHEAR, "ell", "GBF GBF", "PeeB bandpowers_b", "galaxy_shear_bandpower_bb"),
    "bandpowers_ggl": FileType(GGL, "ell", "GPF GEF", "PneE bandpowers_ggl", "galaxy_shearDensity_bandpower_e"),
    "bandpowers_clustering": FileType(
        CLUSTERING, "ell", "GPF GPF", "Pnn bandpowers_clustering", "galaxy_density_bandpower"
    ),
    "cl_e": FileType(SHEAR, "ell", "GEF GEF", "shear_cl cl_e", "galaxy_shear_cl_ee cl_ee"),
    "cl_b": FileType(SHEAR, "ell", "GBF GBF", "shear_cl_bb cl_b", "galaxy_shear_cl_bb cl_bb"),
    "cl_eb": FileType(SHEAR, "ell", "GEF GBF", "shear_cl_eb cl_eb", "galaxy_shear_cl_eb cl_eb"),
    "cl_ggl_b": FileType(GGL, "ell", "GPF GBF", "galaxy_shear_cl_b cl_ggl_b", "galaxy_shearDensity_cl_b cl_0b cl_b0"),
    "cl_ggl": FileType(GGL, "ell", "GPF GEF", "galaxy_shear_cl cl_ggl", "galaxy_shearDensity_cl_e cl_0e cl_e0"),
    "cl_clustering": FileType(CLUSTERING, "ell", "GPF GPF", "galaxy_cl cl_clustering", "galaxy_density_cl cl_00"),
    # twopoint has no codes for the last three, and its readers refuse unknown ones.
    "smf": FileType((), "log10_mass", "GPF GPF", "smf", "galaxy_stellarMass_function"),
    "clustering_z": FileType((), "z", "GPF GPF", "clustering_z", "galaxy_redshift_distribution"),
    "custom": FileType((), "scale", "GPF GPF", "custom", "galaxy_custom_statistic"),
}


def standard_type(name: str) -> str:
    """Return the type that a data set of this name usually holds, or ""."""
    for kind, names in FILE_TYPES.items():
        if name.lower() in f"{names.extensions} {names.data_types}".lower().split():
            return kind
    return ""


def section_suffix(section: str) -> str:
    """Return what follows the usual name of a type that has a second binning. FITS headers hold only ASCII."""
    return "_" + "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in section)[:24]
