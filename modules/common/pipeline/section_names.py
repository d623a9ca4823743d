"""Sections that nothing reads. CosmoSIS passes over them in silence, and the run would use the defaults."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping

from covsis.common.errors import InputError, warn

PARAMETER_SECTIONS = (
    "cosmological_parameters",
    "halo_model_parameters",
    "intrinsic_alignment_parameters",
    "source_photoz_errors",
    "lens_photoz_errors",
    "bias_lens",
    "magnification_lens",
    "hod_parameters",
    "concentration_factors",
    "shear_calibration_parameters",
)
"""The sections of the values file that the stages read."""
MEANT = {
    r"(wl|source|src|shear|bg).*(photoz|nofz|shift)": ("source_photoz_errors",),
    r"(lens|gc|clustering|fg).*(photoz|nofz|shift)": ("lens_photoz_errors",),
    r"photoz|nofz|shift": ("source_photoz_errors", "lens_photoz_errors"),
    r"align|^(ia|nla)(_|$)": ("intrinsic_alignment_parameters",),
    r"^mag": ("magnification_lens",),
    r"calib|^m_?bias|shear_bias": ("shear_calibration_parameters",),
    r"bias": ("bias_lens",),
    r"baryon|hmcode|feedback": ("halo_model_parameters",),
    r"^hod": ("hod_parameters",),
}
"""The sections that are meant by the names of other codes. The first pattern that is found decides."""
STAGE_SECTIONS = ("cosmology", "survey", "halo_model", "projection", "terms", "filters", "likelihood")
COSMOSIS_SECTIONS = ("runtime", "pipeline", "test", "output")


def check_ini_sections(ini: Mapping[str, Mapping[str, str]], stages: Collection[str], modules: Collection[str]) -> None:
    """`stages` are the sections of our stages in this pipeline, and `modules` those of all its modules."""
    for section, entries in ini.items():
        if section in COSMOSIS_SECTIONS and "accuracy" in entries:
            raise InputError(
                f"[{section}] accuracy has no effect there. Move it to [DEFAULT], or to a stage's section."
            )
        if not entries or section in modules or "file" in entries or "types" in entries:
            continue
        if section in PARAMETER_SECTIONS:
            raise InputError(f"[{section}] has no effect in the pipeline's ini. Move it to the values file.")
        if meant := _nearest(section, stages):
            raise InputError(f"[{section}] is not read by this pipeline. Did you mean '{meant}'?")


def check_value_sections(sections: Iterable[str], other_modules: bool) -> None:
    """A name that is close to one of ours is an error, unless a module from elsewhere may read it."""
    if not other_modules and (messages := _misspelt(sections)):
        raise InputError(messages[0])


def warn_of_value_sections(unread: Iterable[str]) -> None:
    """Warn of the near misses among sections that, at the first point, no other module has read or named."""
    for message in _misspelt(unread):
        warn(message)


def is_near_miss(section: str) -> bool:
    return section not in PARAMETER_SECTIONS and bool(_nearest(section, PARAMETER_SECTIONS))


def looks_like_ours(section: str) -> bool:
    """Say whether a section of the values file is ours, or has the name of something that we model."""
    return section in PARAMETER_SECTIONS + STAGE_SECTIONS or any(re.search(pattern, section) for pattern in MEANT)


def unread_values_message(section: str) -> str:
    """Say that nothing reads a section of the values file, and which one may be meant."""
    if section in PARAMETER_SECTIONS:
        return f"[{section}] in the values file has no effect: nothing in this run needs it."
    text = f"[{section}] in the values file is read by no covsis stage, and has no effect."
    if section in STAGE_SECTIONS:
        return f"{text} Move it to the pipeline's ini."
    by_words = next((names for pattern, names in MEANT.items() if re.search(pattern, section)), ())
    near = by_words or [name for name in PARAMETER_SECTIONS if _nearest(section, [name])]
    return f"{text} Did you mean {' or '.join(f'[{name}]' for name in near)}?" if near else text


def _misspelt(sections: Iterable[str]) -> list[str]:
    return [unread_values_message(section) for section in sorted(set(sections)) if is_near_miss(section)]


def _nearest(name: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name, list(known), n=1, cutoff=0.82)), None)
