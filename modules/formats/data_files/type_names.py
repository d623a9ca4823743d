"""What each type of statistic is called in twopoint FITS, in SACC and in Euclid's files."""

from dataclasses import dataclass

import numpy as np

from covsis.common.physics.probes import LEG_NAMES
from covsis.common.records.data_file import DataSet

ARCMIN_PER_UNIT = {"arcmin": 1.0, "arcsec": 1 / 60, "deg": 60.0, "rad": 10800 / np.pi}
SHEAR, GGL, CLUSTERING = (LEG_NAMES[probe] for probe in ("shear", "ggl", "clustering"))
BE_NAMES = "galaxy_shear_cl_be cl_be shear_cl_be SHE-SHE_BE"
"""These data sets hold the B mode of the first bin with the E mode of the second."""
CMB_CODE = "CK"
"""twopoint's codes for the convergence of the CMB start with these letters."""


@dataclass(frozen=True)
class FileType:
    """A file type says how the formats describe one type of statistic.

    roles       of bin1 and bin2; empty where the bins are not a pair of samples
    tag         SACC's name for the scale
    quantities  twopoint's QUANT1 and QUANT2
    extensions  the usual names of its twopoint extension; the first is the one that we write
    data_types  likewise in SACC
    others      further names that are read: those with CMB lensing, with B before E, and of Euclid's spectra
    """

    roles: tuple[str, ...]
    tag: str
    quantities: str
    extensions: str
    data_types: str
    others: str = ""


FILE_TYPES = {
    "xi_plus": FileType(SHEAR, "theta", "G+R G+R", "xip xi_plus", "galaxy_shear_xi_plus xi_plus_re"),
    "xi_minus": FileType(SHEAR, "theta", "G-R G-R", "xim xi_minus", "galaxy_shear_xi_minus xi_minus_re"),
    "gamma_t": FileType(
        GGL,
        "theta",
        "GPR G+R",
        "gammat gamma_t gT",
        "galaxy_shearDensity_xi_t xi_0e xi_e0",
        "cmbGalaxy_convergenceShear_xi_t",
    ),
    "w": FileType(
        CLUSTERING,
        "theta",
        "GPR GPR",
        "wtheta w wTh",
        "galaxy_density_xi xi_00",
        "cmbGalaxy_convergenceDensity_xi cmb_convergence_xi",
    ),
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
    "cl_e": FileType(SHEAR, "ell", "GEF GEF", "shear_cl cl_e", "galaxy_shear_cl_ee cl_ee", "SHE-SHE_EE"),
    "cl_b": FileType(SHEAR, "ell", "GBF GBF", "shear_cl_bb cl_b", "galaxy_shear_cl_bb cl_bb", "SHE-SHE_BB"),
    "cl_eb": FileType(SHEAR, "ell", "GEF GBF", "shear_cl_eb cl_eb", "galaxy_shear_cl_eb", f"SHE-SHE_EB {BE_NAMES}"),
    "cl_ggl": FileType(
        GGL,
        "ell",
        "GPF GEF",
        "galaxy_shear_cl cl_ggl",
        "galaxy_shearDensity_cl_e cl_0e cl_e0",
        "cmbGalaxy_convergenceShear_cl_e POS-SHE_E SHE-POS_E",
    ),
    "cl_ggl_b": FileType(
        GGL,
        "ell",
        "GPF GBF",
        "galaxy_shear_cl_b cl_ggl_b",
        "galaxy_shearDensity_cl_b cl_0b cl_b0",
        "cmbGalaxy_convergenceShear_cl_b POS-SHE_B SHE-POS_B",
    ),
    "cl_clustering": FileType(
        CLUSTERING,
        "ell",
        "GPF GPF",
        "galaxy_cl cl_clustering",
        "galaxy_density_cl cl_00",
        "cmbGalaxy_convergenceDensity_cl cmb_convergence_cl POS-POS",
    ),
    # twopoint has no codes for the last three, and its readers refuse unknown ones.
    "smf": FileType((), "log10_mass", "GPF GPF", "smf 1pt", "galaxy_stellarMass_function galaxy_stellarmassfunction"),
    "clustering_z": FileType((), "z", "GPF GPF", "clustering_z", "galaxy_redshift_distribution"),
    "custom": FileType((), "scale", "GPF GPF", "custom", "galaxy_custom_statistic"),
}


def standard_type(name: str) -> str:
    """Return the type that a data set of this name usually holds, or ""."""
    for kind, names in FILE_TYPES.items():
        if name.lower() in f"{names.extensions} {names.data_types} {names.others}".lower().split():
            return kind
    return ""


def usual_type(data_set: DataSet) -> str:
    """Return the type that a data set holds unless the user says otherwise, or "".

    CMB lensing has no usual names in twopoint files, so there the codes tell. The convergence counts as a density.
    """
    if named := data_set.type or standard_type(data_set.name):
        return named
    if CMB_CODE not in data_set.quantities:
        return ""
    codes = sorted(data_set.quantities.replace(CMB_CODE, "GP").split())
    kinds = ("gamma_t", "w", "cl_ggl", "cl_ggl_b", "cl_clustering")
    return next((kind for kind in kinds if sorted(FILE_TYPES[kind].quantities.split()) == codes), "")


def has_b_mode_first(data_set: DataSet) -> bool:
    """Say whether a data set holds BE. BE of the bins i and j is EB of j and i."""
    return data_set.quantities == "GBF GEF" or data_set.name.lower().startswith(tuple(BE_NAMES.lower().split()))


def section_suffix(section: str) -> str:
    """Return what follows the usual name of a type that has a second binning. FITS headers hold only ASCII."""
    return "_" + "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in section)[:24]
