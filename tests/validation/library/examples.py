"""The library's examples, and the values that `covsis attach` asks for in each."""

from dataclasses import dataclass, field

JOINT_FILE = "likelihood/des-y3_and_kids-1000/DES-Y3_xipm_and_KiDS-1000_COSEBIs_2.0_300.0.fits"
DES_HALF = {"DEFAULT": {"2PT_FILE": JOINT_FILE}, "fits_nz": {"data_sets": "source_des", "data_sets_output": "source"}}
"""This points the DES Y3 shear example at the DES half of the DES + KiDS file, which is real data too."""


@dataclass(frozen=True)
class Example:
    """
    flags       for `covsis attach`
    if_asked    further flags, given only where the data file leaves them open
    lens_edges  the redshift edges of a mock's lens bins
    """

    ini: str
    flags: str
    if_asked: dict[str, str] = field(default_factory=dict)
    lens_edges: tuple[float, ...] = ()


# The areas are the surveys' nominal ones, and the KiDS errors of m are those of Asgari et al. (2021). The densities
# and dispersions below are rough: they stand in where a file has no headers.
KIDS_SIGMA_M = "0.019 0.020 0.017 0.012 0.010"
DES_Y3 = {"--source-n-eff": "1.476 1.479 1.484 1.461", "--source-sigma-e": "0.243 0.262 0.259 0.301"}
DES_Y1 = {
    "--source-n-eff": "1.496 1.519 1.595 0.795",
    "--source-sigma-e": "0.26 0.29 0.27 0.29",
    "--lens-n-eff": "0.0134 0.0343 0.0505 0.0301 0.0089",
    "--theta-bins": "2.5 250 20",
}
EXAMPLES = {
    "des-y3-shear": Example("examples/des-y3-shear.ini", "--area 4143", DES_Y3),
    "des-y3": Example(
        "examples/des-y3.ini",
        "--area 4143",
        DES_Y3 | {"--lens-n-eff": "0.022 0.038 0.058 0.029 0.025"},
        (0.15, 0.35, 0.5, 0.65, 0.8, 0.9),
    ),
    "des-y3-maglim": Example(
        "examples/des-y3-maglim.ini",
        "--area 4143",
        DES_Y3 | {"--lens-n-eff": "0.150 0.107 0.109 0.146 0.106 0.100"},
        (0.2, 0.4, 0.55, 0.7, 0.85, 0.95, 1.05),
    ),
    "des-y1": Example("examples/des-y1.ini", "--area 1321", DES_Y1, (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)),
    "kids-1000": Example("examples/kids-1000.ini", f"--area 867 --source-sigma-m {KIDS_SIGMA_M}"),
    "des-y3_and_kids-1000": Example(
        "examples/des-y3_and_kids-1000.ini", f"--area des=4143 kids=867 --source-sigma-m kids={KIDS_SIGMA_M}"
    ),
    "hsc-y3-shear": Example(
        "examples/hsc-y3-shear.ini",
        "--area 416",
        {"--source-n-eff": "3.77 5.07 4.00 2.12", "--source-sigma-e": "0.26 0.26 0.27 0.29"},
    ),
    "lsst": Example("examples/lsst_forecast/lsst_simulate.ini", ""),
}

COARSE = {"kmax": 10.0, "accuracyboost": 0.5, "laccuracyboost": 0.7, "do_reionization": "F", "feedback": 0}
QUICK_CAMB = {
    "des": COARSE | {"nz": 30, "nk": 300, "do_tensors": "F", "do_lensing": "F"},
    "kids": COARSE
    | {"mode": "power", "nonlinear": "pk", "kmax_extrapolate": 100.0, "nz": 24, "nz_mid": 16, "nz_background": 150},
}
"""The fits and the mocks use these settings, which make a point several times as quick."""
