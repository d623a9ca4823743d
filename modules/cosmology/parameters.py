"""The cosmological parameters: the names under which each can be given, and what follows from them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from covsis.common.errors import ImpossiblePoint, InputError, suggestion

SECTION = "cosmological_parameters"
BARYON_SECTION = "halo_model_parameters"


@dataclass(frozen=True)
class Quantity:
    """One degree of freedom, given by exactly one of `names`. `default` is a value of the first of them."""

    meaning: str
    names: tuple[str, ...]
    default: float | None = None


QUANTITIES = (
    Quantity("the expansion rate, as H0/100 or as H0 in km/s/Mpc", ("h0", "hubble")),
    Quantity("the baryon density", ("omega_b", "ombh2")),
    Quantity(
        "the density of all matter with neutrinos, or of cold dark matter", ("omega_m", "ommh2", "omega_c", "omch2")
    ),
    Quantity("the amplitude; s_8 is sigma_8 (omega_m / 0.3)^0.5", ("sigma_8", "s_8", "a_s", "log1e10as")),
    Quantity("the spectral index, at 0.05/Mpc", ("n_s",)),
    Quantity("the curvature, or the density of dark energy", ("omega_k", "omega_lambda"), 0.0),
    Quantity("the equation of state of dark energy today", ("w",), -1.0),
    Quantity("its slope: w(a) = w + wa (1 - a)", ("wa",), 0.0),
    Quantity("the sum of the neutrino masses, in eV", ("mnu",), 0.0),
    Quantity("the number of neutrino species that share that mass", ("num_massive_neutrinos",), 1),
    Quantity("the effective number of neutrino species", ("nnu", "neff"), 3.044),
    Quantity("the temperature of the CMB, in K", ("tcmb",), 2.7255),
    Quantity("the optical depth of reionisation", ("tau",), 0.054),
)
NAMES = tuple(name for quantity in QUANTITIES for name in quantity.names)
BARYON_QUANTITIES = (
    Quantity("the concentration amplitude of mead2015 and mead2016", ("a",), 3.13),
    Quantity("the halo bloating of mead2015 and mead2016", ("eta0",), 0.603),
    Quantity("log10 of the AGN temperature of mead2020_feedback, in K", ("logt_agn",), 7.8),
)
BARYON_DEFAULTS = {quantity.names[0]: quantity.default for quantity in BARYON_QUANTITIES}
BARYON_NAMES = {"mead2015": ("a", "eta0"), "mead2016": ("a", "eta0"), "mead2020_feedback": ("logt_agn",)}
POSITIVE = ("h0", "hubble", "omega_b", "ombh2", "sigma_8", "s_8", "a_s", "tcmb", "nnu", "neff", "tau")
OTHER_NAMES = {
    "omnuh2": "Give mnu, the sum of the neutrino masses, which is 93.14 eV times omnuh2.",
    "omega_nu": "Give mnu, the sum of the neutrino masses, which is 93.14 eV times omega_nu h0^2.",
    **dict.fromkeys(("omega_l", "omega_de", "omega_v"), "Did you mean 'omega_lambda'?"),
    **dict.fromkeys(("omega_cdm", "omega_dm"), "Give omega_c for Omega_c, or omch2 for Omega_c h^2."),
    **dict.fromkeys(("omega_r", "omega_g", "omega_gamma"), "Radiation follows from tcmb and nnu. Remove it."),
    **dict.fromkeys(("w0", "w_0"), "Did you mean 'w'?"),
    **dict.fromkeys(("massive_nu", "n_massive"), "Did you mean 'num_massive_neutrinos'?"),
    **dict.fromkeys(("massless_nu", "n_ur"), "Give nnu, the effective number of all neutrino species."),
    **dict.fromkeys(("n_run", "nrun", "r_t", "n_t", "yhe", "k_s"), "Use the standard library's camb, or remove it."),
    "sigma_8_input": "Did you mean 'sigma_8'?",
}
"""Advice on the names of other codes, whose nearest name here means something else."""
UNIT_LIMITS = {"h0": (5.0, "It is H0/100; `hubble` is H0."), "a_s": (1e-6, "It is about 2e-9.")}


@dataclass(frozen=True)
class Background:
    """All that the transfer functions depend on. Densities are fractions of today's critical density."""

    h0: float
    omega_m: float
    omega_b: float
    omega_nu: float
    omega_k: float
    w: float
    wa: float
    mnu: float
    num_massive_neutrinos: int
    nnu: float
    tcmb: float
    tau: float

    @property
    def omega_c(self) -> float:
        """The density of cold dark matter is Omega_c = Omega_m - Omega_b - Omega_nu."""
        return self.omega_m - self.omega_b - self.omega_nu

    def derived(self) -> dict[str, float]:
        """Give each parameter under each of its names. Radiation is left out of omega_lambda, as is usual."""
        densities = {"m": self.omega_m, "b": self.omega_b, "c": self.omega_c, "nu": self.omega_nu}
        return {
            **vars(self),
            **{f"om{name}h2": density * self.h0**2 for name, density in densities.items()},
            "omega_c": self.omega_c,
            "hubble": 100 * self.h0,
            "omega_lambda": 1 - self.omega_m - self.omega_k,
            "neff": self.nnu,
        }


def check_names(section: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse a name in the values file that is not known."""
    for name in given:
        if name not in known:
            advice = (section == SECTION and OTHER_NAMES.get(name)) or _suggestion(name, known)
            raise InputError(f"[{section}] {name} in the values file is not known. {advice}")


def _suggestion(name: str, known: Collection[str]) -> str:
    """Names that look alike may mean different things, so the meaning is given too."""
    text = suggestion(name, known)
    meant = [q.meaning for q in QUANTITIES + BARYON_QUANTITIES if any(f"'{own}'" in text for own in q.names)]
    return f"{text} That is {meant[0]}." if meant else text


def check_not_repeated(given: Collection[str]) -> None:
    """Refuse two names for one quantity."""
    for quantity in QUANTITIES:
        if len(names := [name for name in quantity.names if name in given]) > 1:
            raise InputError(f"[{SECTION}] {' and '.join(names)} set the same thing. Keep one in the values file.")


def choose(available: Collection[str], preferred: Collection[str] = ()) -> list[str]:
    """Choose one available name for each quantity that has any. An earlier module may have written several."""
    chosen = []
    for quantity in QUANTITIES:
        names = sorted((name for name in quantity.names if name in available), key=lambda name: name not in preferred)
        if not names and quantity.default is None:
            raise InputError(
                f"[{SECTION}] needs {' or '.join(quantity.names)} ({quantity.meaning}) in the values file."
            )
        chosen += names[:1]
    return chosen


def with_defaults(given: Mapping[str, float]) -> dict[str, float]:
    """Check the chosen parameters one by one, and add the defaults of the rest."""
    for name, value in given.items():
        limit, hint = UNIT_LIMITS.get(name, (float("inf"), ""))
        if not abs(value) < limit:
            raise ImpossiblePoint(f"[{SECTION}] {name} = {value:g} is not possible. {hint}".strip())
        if (name in POSITIVE and value <= 0) or (name == "mnu" and value < 0):
            raise ImpossiblePoint(f"[{SECTION}] {name} = {value:g} must be positive.")
    if given.get("num_massive_neutrinos", 1) not in (1, 2, 3):
        raise InputError(f"[{SECTION}] num_massive_neutrinos must be 1, 2 or 3. For none, set mnu = 0.")
    absent = [quantity for quantity in QUANTITIES if not set(quantity.names) & set(given)]
    return {quantity.names[0]: quantity.default for quantity in absent if quantity.default is not None} | dict(given)


def background_of(values: Mapping[str, float], omnuh2: float) -> Background:
    """Make the background from one name for each quantity, and from Omega_nu h^2 of the massive neutrinos.

    Omega_x = (Omega_x h^2) / h^2,    Omega_m = Omega_c + Omega_b + Omega_nu,    Omega_k = 1 - Omega_m - Omega_Lambda
    """
    h0 = values["h0"] if "h0" in values else values["hubble"] / 100

    def density(name: str) -> float:
        return values[f"omega_{name}"] if f"omega_{name}" in values else values[f"om{name}h2"] / h0**2

    omega_b, omega_nu = density("b"), omnuh2 / h0**2
    omega_m = density("m") if {"omega_m", "ommh2"} & set(values) else density("c") + omega_b + omega_nu
    if omega_m <= omega_b + omega_nu:
        raise ImpossiblePoint(f"[{SECTION}] omega_m = {omega_m:g} must exceed the density of baryons and neutrinos.")
    return Background(
        h0=h0,
        omega_m=omega_m,
        omega_b=omega_b,
        omega_nu=omega_nu,
        omega_k=values["omega_k"] if "omega_k" in values else 1 - omega_m - values["omega_lambda"],
        num_massive_neutrinos=int(values["num_massive_neutrinos"]),
        nnu=values["nnu"] if "nnu" in values else values["neff"],
        **{name: values[name] for name in ("w", "wa", "mnu", "tcmb", "tau")},
    )
