"""Which probes a configuration asks for, and in which family of statistics."""

from dataclasses import dataclass

from covsis.onecovariance.config import Config

SHARED = {"C_ell": "cl", "cosebi": "cosebis", "bandpowers": "bandpowers"}
ESTIMATORS = {
    "clustering": ("est_clust", SHARED | {"w": "real"}),
    "ggl": ("est_ggl", SHARED | {"gamma_t": "real"}),
    "cosmic_shear": ("est_shear", SHARED | {"xi_pm": "real"}),
}


@dataclass(frozen=True)
class Probes:
    """`family` is cl, real, cosebis, bandpowers or custom. In 6x2pt, `n_spec` lens bins are spectroscopic."""

    clustering: bool
    ggl: bool
    shear: bool
    smf: bool
    family: str
    n_spec: int = 0

    @property
    def active(self) -> list[str]:
        return [probe for probe in ("clustering", "ggl", "shear") if getattr(self, probe)]

    @property
    def has_sources(self) -> bool:
        return self.shear or self.ggl

    @property
    def has_lenses(self) -> bool:
        return self.clustering or self.ggl


def read_probes(config: Config) -> Probes:
    section = config["observables"]
    active = [name for name in ESTIMATORS if section.flag(name, False)]
    if not active:
        raise section.error("cosmic_shear,", "ggl or clustering must be True. Is this a OneCovariance configuration?")
    families = {"custom"}
    if not config["arbitrary_summary"].flag("do_arbitrary_obs", False):
        for key, known in map(ESTIMATORS.__getitem__, active):
            if section.text(key, "k_space") in ("k_space", "projected_real"):
                raise section.error(key, f"must be one of {', '.join(known)}: with no other is a covariance computed.")
        families = {known[section.choice(key, known)] for key, known in map(ESTIMATORS.__getitem__, active)}
    if len(families) > 1:
        raise section.error("est_shear,", "est_ggl and est_clust must be of one family, as OneCovariance's files are.")
    clustering, ggl, shear = (name in active for name in ESTIMATORS)
    family, multipoles = families.pop(), config["covELLspace settings"]
    six_by_two = family == "cl" and (clustering or ggl) and multipoles.number("n_spec", 0)
    if (smf := section.flag("cstellar_mf", False)) and not config["csmf settings"].exists:
        section.ignore("cstellar_mf", "without [csmf settings], OneCovariance computes no stellar mass function")
        smf = False
    return Probes(clustering, ggl, shear, smf, family, multipoles.count("n_spec") if six_by_two else 0)
