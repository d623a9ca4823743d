"""Inputs that have no effect on this run. The `filters` stage names them at the first point, once the rows are known.

A run has a set of *features*, which are the keys of `LACKING`. An option declares the features that it `needs`.
"""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from covsis.common.errors import suggestion
from covsis.common.library.modules import READS, OtherModules
from covsis.common.options import declared, stated_options
from covsis.common.pipeline.context import SURVEY_STAGES, Context
from covsis.common.pipeline.cosmosis_compat import DataBlock, sampler_names
from covsis.common.pipeline.section_names import COSMOSIS_SECTIONS, is_near_miss, looks_like_ours, unread_values_message
from covsis.common.records.result import TERMS

LACKING = {
    "sources": "no row has a source bin",
    "lenses": "no row has a lens bin",
    "haloes": "nothing needs the halo model: only ng, an HOD, and the ssc of model = standard do",
    **{term: f"[terms] include lacks {term}" for term in TERMS},
    "noise": "no term of [terms] include holds the noise",
    "footprint": "[terms] include has mult alone",
    "coupling": "no term of [terms] include depends on the shape of the footprint in this way",
    "pair density": "no term of [terms] include depends on the density of pairs",
    "count variance": "[terms] include lacks ssc, and no stellar mass function has sample_variance = T",
    "shear pairs": "no row is a statistic of pairs of sources in real space",
    "ggl pairs": "no row is a statistic of lens-source pairs in real space",
    "clustering pairs": "no row is a statistic of pairs of lenses in real space",
    "b modes": "no row has any part of the B modes",
    "depth": "the statistics are given in l alone, and know the footprint by its area; see estimator = master",
    "hod": "the lenses have no HOD; see [halo_model] galaxies",
    "mass samples": "no redshift bin of the lenses is cut into several samples",
    "growth": "only the halo model, alignments, CMB lensing and limber = F need the linear spectrum",
    "mask": "[terms] include has neither ng nor ssc, and there is no mask whose coupling it decides",
    "spectra": "no row is a two-point statistic",
    "signal": "the rows hold B modes alone, which have no signal",
    "flat sky": "the curved sky always has it",
    "standard model": "the complete model always has it; see [terms] model",
    "other spectra": "no other module has made any C(l)",
}
"""Each feature, and the reason to give where it is lacking."""
OVERRULED = ("flat sky", "standard model")
"""A run that lacks one of these goes against the default of an option that needs it. So that counts, if written."""
AT_LARGE = {
    "footprint": "The footprint and the densities have",
    "signal": "The cosmology, n(z), alignments and pixel window have",
    "spectra": "Whatever shapes only the spectra and their noise, such as [projection] and the densities, has",
}
"""The features that so many inputs need, that those are named as a class."""
BY_PREFIX = {
    "source_": ("sources",),
    "shear_": ("sources",),
    "lens_": ("lenses",),
    "clustering_": ("lenses",),
    "ggl_": ("sources", "lenses"),
}
"""What an option needs by its name alone."""
OF_VALUES = {
    "sources": ("source_photoz_errors", "intrinsic_alignment_parameters", "shear_calibration_parameters"),
    "lenses": ("lens_photoz_errors", "bias_lens", "magnification_lens", "hod_parameters"),
    "haloes": ("concentration_factors",),
}
"""The sections of the values file that may be read although the run lacks the feature that they need."""
COSMOSIS_OPTIONS = (
    "root", "sampler", "verbosity", "resume", "modules", "values", "priors", "likelihoods", "extra_output", "debug",
    "timing", "quiet", "fast_slow", "first_fast_module", "shortcut", "fatal_errors", "save_dir", "filename", "format",
    "lock", "privacy", "pre_script", "post_script", "accuracy",
)  # fmt: skip


def idle_inputs(context: Context, block: DataBlock, features: Collection[str]) -> tuple[list[str], list[str]]:
    """Return a warning for each reason that leaves some inputs without effect, and notes on those that are no slip.

    An ini may keep statistics for other runs. Beside modules from elsewhere, it may keep their sections too.
    """
    by_reason = defaultdict(list)
    for name, feature in (*_idle_options(context, features), *_idle_values(context, block, features)):
        by_reason[feature].append(name)
    warnings = [
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect, as {LACKING[feature]}."
        for feature, names in by_reason.items()
    ]
    warnings += [f"{what} no effect, as {LACKING[name]}." for name, what in AT_LARGE.items() if name not in features]
    if context.survey_name != context.surveys[-1].survey_name:
        return warnings, []
    named = [name for names in by_reason.values() for name in names]
    unread = [name for name in _unread_values(context, block) if f"[{name}] of the values file" not in named]
    strays = _strays(context)
    slips = [name for name in unread if context.all_ours or looks_like_ours(name)]
    warnings += [*map(unread_values_message, slips), *_unread_defaults(context), *_unlisted_stages(context)]
    warnings += _idle_in_priors_files(context) if context.all_ours else ()
    warnings += [f"[{name}] has no effect: nothing reads it." for name in strays if context.all_ours]
    kept = [name for name, entries in context.ini.items() if "types" in entries and name not in context.options]
    kept += [] if context.all_ours else strays
    notes = [f"These sections of the ini are not used in this run: [{'], ['.join(kept)}]."] if kept else []
    return warnings, notes + [unread_values_message(name) for name in unread if name not in slips]


def _idle_in_priors_files(context: Context) -> Iterator[str]:
    from covsis.common.pipeline.ini_files import read_ini  # It needs CosmoSIS, which the rest of this file does not.

    for file in context.pipeline.priors_files:
        if isinstance(file, str):
            yield from idle_priors(file, (key for key, _ in read_ini(file)), context.start_values)


def _idle_options(context: Context, features: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield each option that differs from its default, with the first feature that it lacks."""
    shared = {name for survey in context.surveys if survey is not context for name in survey.sections.values()}
    for section in (name for name in context.sections.values() if name in context.options and name not in shared):
        options, named = context.options[section], set()
        for field, _, rules in declared(type(options)):
            value = getattr(options, field.name)
            needs = [need for start, own in BY_PREFIX.items() if field.name.startswith(start) for need in own]
            lacking = [need for need in (*needs, *rules.needs) if not set(need.split("|")) & set(features)]
            if value == ({} if field.default is dataclasses.MISSING else field.default):
                lacking = [need for need in lacking if need in OVERRULED and field.name in stated_options(options)]
            if lacking:
                feature = lacking[0].split("|")[0]
                keys = [f"{field.name}_{key}" for key in value] if isinstance(value, dict) else [field.name]
                yield ("" if feature in named else f"[{section}] ") + ", ".join(keys), feature
                named.add(feature)


def _idle_values(context: Context, block: DataBlock, features: Collection[str]) -> Iterator[tuple[str, str]]:
    others, given = OtherModules(context, context.sections["filters"]), {name for name, _ in context.start_values}
    if len(context.surveys) == 1 and not others.later:
        for feature in (name for name in OF_VALUES if name not in features):
            own = (name for name in OF_VALUES[feature] if name in given and not others.claim(block, name))
            yield from ((f"[{name}] of the values file", feature) for name in own)


def _unread_values(context: Context, block: DataBlock) -> list[str]:
    """The datablock's log tells which sections any module has read, unless one from elsewhere is still to come."""
    others = OtherModules(context, context.sections["filters"])
    if others.later:
        return []
    unread = {name for name, _ in context.start_values}
    unread -= {"shear_calibration_parameters"} if context.all_ours or "likelihood" in context.sections else set()
    unread -= set() if context.switch.covariance else {"concentration_factors"}
    unread -= {name for own in OF_VALUES.values() for name in own if len(context.surveys) > 1}
    for number in range(block.get_log_count()):
        if not unread:
            break
        action, section, *_ = block.get_log_entry(number)
        unread -= {section.lower()} if action in READS else set()
    # The survey stage has warned of the near misses.
    return [name for name in sorted(unread) if not is_near_miss(name) and not others.claim(block, name)]


def _unread_defaults(context: Context) -> Iterator[str]:
    """Any module or sampler may read [DEFAULT]. So beside those from elsewhere, only our scale cuts can be judged."""
    ini = context.pipeline.options
    texts = " ".join(text for section in ("DEFAULT", *ini.sections()) for _, text in ini.items(section, raw=True))
    used = {*COSMOSIS_OPTIONS, *context.offered, *re.findall(r"%\((\w+)\)s", texts.lower())}
    alone = context.all_ours and context.samplers == ["test"]
    known = [field.name for options in context.options.values() for field in dataclasses.fields(options)]
    for name, text in ini.defaults().items():
        if text and name not in used and (alone or name.startswith("scale_range_")):
            hint = "" if name in known or "scale_range_" in name else suggestion(name, ["accuracy", *known], False)
            yield f"[DEFAULT] {name} has no effect: no section of this run takes it. {hint}".strip()


def idle_priors(file: str, priors: Iterable[tuple[str, str]], known: Collection[tuple[str, str]]) -> Iterator[str]:
    """CosmoSIS passes over a prior whose section and name are not those of a parameter."""
    if idle := [key for key in ((section.lower(), name.lower()) for section, name in priors) if key not in known]:
        hint = suggestion("/".join(idle[0]), map("/".join, known), or_all=False)
        names = ", ".join(map("/".join, idle))
        yield f"{file}: the prior on {names} has no effect, as no such parameter has a value. {hint}".strip()


def _unlisted_stages(context: Context) -> Iterator[str]:
    """modules.ini gives every stage a `file`, so the section of one that is not run looks like any idle module's."""
    listed = {module.name.lower() for module in context.pipeline.modules}
    for name in (name for name in SURVEY_STAGES if name != "likelihood" and name not in listed):
        if context.ini.get(name, {}).keys() - {"file", "types"} and name not in context.options:
            yield f"[{name}] has no effect, as [pipeline] modules does not list it."


def _strays(context: Context) -> list[str]:
    """Return the sections that are neither a module, a statistic, a sampler, nor CosmoSIS's own."""
    known = {*COSMOSIS_SECTIONS, *context.options, *context.samplers, *sampler_names(), "iterate_covariance"}
    known |= {*SURVEY_STAGES, "general", "logging", "debug", "save_covariance"}
    return [name for name, own in context.ini.items() if own and name not in known and not {"file", "types"} & {*own}]
