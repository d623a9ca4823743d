"""What the stages of one pipeline share at set-up: the ini, the accuracy and the covariance switch."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_origin
from weakref import WeakKeyDictionary, proxy

from covsis.common.errors import InputError, suggestion, warn
from covsis.common.inputs.plausible import parameter_warnings
from covsis.common.numerics.accuracy import REFINEMENTS, Accuracy
from covsis.common.options import Options, applicable, declared, read_options
from covsis.common.pipeline.cosmosis_compat import pipeline_being_set_up, register_sampler
from covsis.common.pipeline.section_names import check_ini_sections, check_value_sections

ITERATING_SAMPLER = "iterate_covariance"
STAGES = ("cosmology", "survey", "halo_model", "projection", "terms", "filters", "likelihood", "output")
SURVEY_STAGES = STAGES[1:-1]
"""Each survey of a pipeline has its own of these. The cosmology and the output are shared."""
# CosmoSIS reads the first four from every module's section; `accuracy` is accepted in any stage's.
NOT_STAGE_OPTIONS = ("file", "setup", "function", "cleanup", "accuracy")


@dataclass
class Switch:
    """What the likelihood or the sampler asks of the next point. Nothing else flows upstream during a run.

    covariance  whether the point needs a covariance, or the theory vector alone
    save        whether the output stage is to write the next covariance that it sees
    """

    covariance: bool = True
    save: bool = True


@dataclass
class Announcements:
    """What a stage tells the later ones during set-up, when there is no datablock yet. None means that no stage said.

    data_files              the survey's data file, as a tuple that is empty if it has none
    has_calibration_errors  whether the survey gives the errors of the shear calibration
    probes_with_areas       the probes to which the survey gives an area of their own
    has_hod                 whether the lenses are placed in haloes
    matter_tables           the options whose responses or trispectra are those of the matter alone
    uses_growth             whether the projection needs the linear spectrum; it says so at the first point
    has_cmb_lensing         whether the last lens bin is the convergence of the CMB
    statistic_types         the types of each section of statistics
    angular_ranges          the least and the greatest angle, in arcmin, of each such section that states them
    likelihood              the `like_name` of the likelihood stage, and whether its covariance varies
    factorises_every_matrix whether that stage factorises all rows at every point; it says so at the first point
    result_file             the first file name of the output stage, in which `{n}` may stand for the point's number
    """

    data_files: tuple[Path, ...] | None = None
    has_calibration_errors: bool | None = None
    probes_with_areas: tuple[str, ...] = ()
    has_hod: bool | None = None
    matter_tables: tuple[str, ...] = ()
    uses_growth: bool | None = None
    has_cmb_lensing: bool | None = None
    statistic_types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    angular_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    likelihood: tuple[str, bool] | None = None
    factorises_every_matrix: bool | None = None
    result_file: str | None = None


@dataclass
class Context:
    """
    ini       the text of each option, by section and name, without the entries of [DEFAULT]
    sections  the ini section of each covsis stage of this survey, and of the shared stages, in running order
    options   each section that a stage has read, as its options dataclass: the record of what was used
    pipeline  CosmoSIS's pipeline object
    several   the context of each survey, if there are several. They differ in `sections` and `announced` alone, and
              the shared stages and the sampler have that of the last.
    offered   the entries of [DEFAULT] that mean something to a section that has been read
    set_up    how many stages have been set up from each section
    """

    ini: dict[str, dict[str, str]]
    sections: dict[str, str]
    accuracy: Accuracy
    pipeline: Any
    switch: Switch = field(default_factory=Switch)
    options: dict[str, Any] = field(default_factory=dict)
    announced: Announcements = field(default_factory=Announcements)
    several: list["Context"] = field(default_factory=list, repr=False, compare=False)
    set_up: Counter[str] = field(default_factory=Counter)
    offered: set[str] = field(default_factory=set)

    @property
    def surveys(self) -> list["Context"]:
        """The context of each survey in the pipeline, in running order."""
        return self.several or [self]

    @property
    def survey_name(self) -> str:
        return self.sections.get("survey", "survey")

    @property
    def stage_sections(self) -> set[str]:
        """The ini sections of the stages of all surveys."""
        return {section for survey in self.surveys for section in survey.sections.values()}

    def for_next_stage(self, section: str) -> "Context":
        """Return the context of the stage that is being set up. Several surveys may list the same section."""
        owners = [s for s in self.several if section in (s.sections.get(stage) for stage in SURVEY_STAGES)]
        self.set_up[section] += 1
        return owners[self.set_up[section] - 1] if owners else self

    def entries(self, section: str) -> dict[str, str]:
        """Return the text of a section's own options and of those that it inherits. An empty entry inherits nothing."""
        ini = self.pipeline.options
        own = next((name for name in ini.sections() if name.lower() == section), "DEFAULT")
        inherited = {name: text for name in ini.defaults() if (text := ini.get(own, name).strip())}
        return inherited | self.ini.get(section, {})

    def read(self, options: type[Options], section: str, idle: Collection[str] = ()) -> Options:
        """Read and validate one ini section. It does not inherit the `idle` options from [DEFAULT]."""
        entries, defaults = self.entries(section), self.pipeline.options.defaults()
        meant = applicable(options, entries) - set(idle)
        self.offered |= meant & defaults.keys()
        # An entry that only repeats [DEFAULT] counts as inherited.
        own = {name for name, text in self.ini.get(section, {}).items() if text != defaults.get(name)}
        if section in self.sections.values():
            own -= set(NOT_STAGE_OPTIONS)
        elif section in (module.name.lower() for module in self.pipeline.modules):
            # A statistic shares its section with another module, whose own options are none of our business.
            families = tuple(f"{field.name}_" for field, kind, _ in declared(options) if get_origin(kind) is dict)
            own = {name for name in own if name.startswith(families)}
        text = {name: value for name, value in entries.items() if name in meant or name in own}
        self.options[section] = read_options(options, section, text)
        return self.options[section]

    def read_module(self, options: type[Options], section: str) -> Options:
        """Read and validate the section of a covsis module that is no stage, or of our sampler."""
        entries = self.entries(section)
        names = applicable(options, entries) | (self.ini.get(section, {}).keys() - set(NOT_STAGE_OPTIONS))
        self.options[section] = read_options(options, section, {n: t for n, t in entries.items() if n in names})
        return self.options[section]

    def origin_of(self, section: str, *names: str) -> str:
        """Say in which section the first of these options that has a value is given."""
        name = next((name for name in names if name in self.entries(section)), names[0])
        return f"[{section if name in self.ini.get(section, {}) else 'DEFAULT'}] {name}"

    def option_of(self, module: str, name: str) -> str:
        """Return the text of an option of a module that is not ours, or ""."""
        return self.entries(module.lower()).get(name, "").strip("\"'")

    def module_fitting(self, data_file: Path, stem: str) -> str | None:
        """Return the section of a module whose file has this stem, and whose option `data_file` is this one."""
        names = [module.name.lower() for module in self.pipeline.modules if Path(module.filename).stem == stem]
        return next((n for n in names if Path(self.option_of(n, "data_file")).resolve() == data_file.resolve()), None)

    def modules_of_survey(self) -> dict[str, str]:
        """Return the section and the file's stem of each module that stands after the survey before this one.

        For any survey but the last, the list ends at its own filters stage.
        """
        modules = [(module.name.lower(), Path(module.filename).stem) for module in self.pipeline.modules]
        names, start = [name for name, _ in modules], 0
        for survey in self.surveys[:-1]:
            end = names.index(survey.sections["filters"], start) + 1
            if survey.survey_name == self.survey_name:
                return dict(modules[start:end])
            start = end
        return dict(modules[start:])

    @property
    def stated_sections(self) -> set[str]:
        """The sections of the datablock that the stages' options name, as `bias_section` does."""
        return _stated_sections(self.pipeline.options, self.stage_sections)

    @property
    def all_ours(self) -> bool:
        """Whether every module is a covsis stage, so that the ini alone says what the datablock will hold."""
        return {module.name.lower() for module in self.pipeline.modules} <= self.stage_sections

    @property
    def samplers(self) -> list[str]:
        return self.entries("runtime").get("sampler", "test").split()

    @property
    def start_values(self) -> dict[tuple[str, str], float]:
        """The starting value of each parameter in the values file, by (section, name), both in lower case."""
        return {(p.section.lower(), p.name.lower()): p.start for p in self.pipeline.parameters}


_contexts: WeakKeyDictionary[Any, Context] = WeakKeyDictionary()


def context_of(pipeline: Any) -> Context:
    """The context of a CosmoSIS pipeline, made when its first covsis stage is set up."""
    if pipeline not in _contexts:
        ini = _own_entries(pipeline.options)
        surveys = _stage_sections(pipeline.modules)
        stages = list(dict.fromkeys(section for survey in surveys for section in survey.values()))
        modules = [module.name.lower() for module in pipeline.modules]
        check_ini_sections(ini, stages, modules)
        for message in parameter_warnings({(p.section.lower(), p.name.lower()): p.start for p in pipeline.parameters}):
            warn(message)
        check_value_sections(
            {p.section.lower() for p in pipeline.parameters} - _stated_sections(pipeline.options, stages),
            not set(modules) <= set(stages),
        )
        context = _contexts[pipeline] = Context(ini, surveys[-1], _accuracy(pipeline.options, stages), proxy(pipeline))
        if len(surveys) > 1:
            _check_surveys(surveys, ini)
            context.several += [replace(context, sections=own, announced=Announcements()) for own in surveys[:-1]]
            context.several.append(context)
        if ITERATING_SAMPLER in _contexts[pipeline].samplers:
            register_sampler(ITERATING_SAMPLER)
    return _contexts[pipeline]


def current_context() -> Context:
    """The context of the pipeline that CosmoSIS is setting up now."""
    if (pipeline := pipeline_being_set_up()) is None:
        raise InputError("covsis stages run inside a CosmoSIS pipeline. From Python, call covsis.compute.")
    return context_of(pipeline)


def _stated_sections(inifile: Any, stages: Collection[str]) -> set[str]:
    entries = (entry for section in inifile.sections() if section.lower() in stages for entry in inifile.items(section))
    return {text.strip().lower() for name, text in entries if name.endswith("_section")}


def _own_entries(inifile: Any) -> dict[str, dict[str, str]]:
    """The text as typed: CosmoSIS's guesses at types would lose quotes, and read `1j` as a number."""
    found: dict[str, dict[str, str]] = {}
    for section in inifile.sections():
        names = (name for name, _ in inifile.items(section, raw=True, defaults=False))
        own = {name: text for name in names if (text := inifile.get(section, name).strip())}
        found.setdefault(section.lower(), {}).update(own)  # Sections that differ in case alone are one.
    return found


def _stage_sections(modules: list[Any]) -> list[dict[str, str]]:
    """Return the section of each stage, for each survey. Every `survey` stage after the first begins another."""
    entry_files = {f"covsis_{stage}": stage for stage in STAGES}
    found = [(entry_files[stem], m.name.lower()) for m in modules if (stem := Path(m.filename).stem) in entry_files]
    surveys: list[dict[str, str]] = [{}]
    shared = {stage: section for stage, section in found if stage not in SURVEY_STAGES}
    for stage, section in found:
        if stage == "survey" and surveys[-1].get("survey", section) != section:
            surveys.append({})
        if stage in SURVEY_STAGES:
            surveys[-1][stage] = section
    in_order = [
        *(item for item in shared.items() if item[0] == "cosmology"),
        *((stage, survey[stage]) for survey in surveys for stage in SURVEY_STAGES if stage in survey),
        *(item for item in shared.items() if item[0] == "output"),
    ]
    if found != in_order:
        right = " ".join(section for _, section in in_order)
        how = "List each once, in this order" if len(surveys) == 1 else "List each survey's together, as in"
        raise InputError(f"[pipeline] modules: the stages are out of order. {how}: {right}.")
    return [{stage: both[stage] for stage in STAGES if stage in (both := shared | survey)} for survey in surveys]


def _check_surveys(surveys: list[dict[str, str]], ini: dict[str, dict[str, str]]) -> None:
    """Each survey needs rows of its own, and in the result only the section of its statistic tells whose a row is."""
    owners: dict[str, str] = {}
    for survey in surveys:
        if "filters" not in survey:
            raise InputError(f"[pipeline] modules: '{survey['survey']}' has no filters stage. Add one after it.")
        statistics = ini[survey["filters"]].get("statistics", "").lower().split()
        for section in {survey["survey"], survey.get("likelihood", ""), *statistics} - {""}:
            if section in owners:
                raise InputError(
                    f"[{section}] is used by both '{owners[section]}' and '{survey['survey']}'. "
                    "Copy it, so that each survey has a section of its own."
                )
            owners[section] = survey["survey"]


def _accuracy(inifile: Any, sections: Collection[str]) -> Accuracy:
    given = {
        section: inifile.get(section, "accuracy").strip().lower()
        for section in inifile.sections()
        if section.lower() in sections and inifile.has_option(section, "accuracy")
    }
    for section, level in given.items():
        if level not in REFINEMENTS:
            raise InputError(f"[{section}] accuracy: '{level}' is not known. {suggestion(level, REFINEMENTS)}")
    if len(set(given.values())) > 1:
        raise InputError(f"accuracy differs between [{'] and ['.join(given)}]. It sets every grid: give it once.")
    return Accuracy(REFINEMENTS[next(iter(given.values()), "default")])
