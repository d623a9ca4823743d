"""The options of the `cosmology` stage."""

from dataclasses import dataclass

from covsis.common.options import StatedOptions, option

NONLINEAR_MODELS = (
    "mead2020",
    "mead2020_feedback",
    "mead2016",
    "mead2015",
    "takahashi",
    "casarini",
    "bird",
    "original",
    "peacock",
    "halomodel",
    "linear",
)


@dataclass(frozen=True)
class CosmologyOptions(StatedOptions):
    nonlinear: str = option(
        "mead2020",
        "The non-linear matter spectrum: a version of HMcode (`mead...`), a version of halofit, or `linear` for none.",
        choices=NONLINEAR_MODELS,
    )
    k_max: float = option(
        10.0,
        "The largest wavenumber that CAMB solves for; later stages continue the spectra as power laws. "
        "The default is enough for a covariance. The theory vector of xi- below 5 arcmin needs about 100.",
        unit="1/Mpc",
        minimum=1,
        maximum=1000,
    )
    z_max: float = option(
        6.2,
        "The largest redshift of the distances and spectra. It must cover every n(z); CMB lensing needs 1100.",
        minimum=0.1,
        maximum=1100,
    )
