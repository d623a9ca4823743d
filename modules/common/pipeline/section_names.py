"""Sections that nothing reads. CosmoSIS passes over them in silence, and the run would use the defaults."""

import difflib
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


def _misspelt(sections: Iterable[str]) -> list[str]:
    messages = []
    for section in sorted(set(sections) - set(PARAMETER_SECTIONS)):
        if _nearest(section, PARAMETER_SECTIONS):
            near = " or ".join(f"[{name}]" for name in PARAMETER_SECTIONS if _nearest(section, [name]))
            messages.append(f"[{section}] in the values file is read by no covsis stage. Did you mean {near}?")
    return messages


def _nearest(name: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name, list(known), n=1, cutoff=0.82)), None)
