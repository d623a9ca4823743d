"""The rounds of `iterate_covariance`: the files that report them, and the state from which a killed run resumes."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.pipeline.context import ITERATING_SAMPLER, Context
from covsis.likelihood.iterate.gauss_newton import Fit, Jacobian

FORMAT_VERSION = 1
FILES = {
    "history": "_history.txt",
    "best_fit": "_best_fit.ini",
    "parameter_covariance": "_parameter_covariance.txt",
    "state": "_state.json",
}
AFRESH = "Run without [runtime] resume = T to start afresh."


@dataclass(frozen=True)
class Round:
    """Where a fit ended; round 0 is the starting point. chi2 and the posterior are under the covariance there.

    shift     the largest move from the round before, in marginal errors
    finished  whether the fit reached its peak before it ran out of steps
    runs      of the pipeline, in this round
    """

    point: list[float]
    chi2: float
    log_posterior: float
    shift: float
    finished: bool
    runs: int


@dataclass
class State:
    """All that the next round needs, and the means to tell whether the pipeline is still the same.

    settings              the text of the options, ranges and priors
    residuals, variances  at the last point. They answer to the content of input files, which the settings do not.
    """

    settings: dict[str, str]
    rounds: list[Round] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    parameter_covariance: list[list[float]] = field(default_factory=list)
    jacobian: list[list[float]] = field(default_factory=list)
    jacobian_point: list[float] = field(default_factory=list)
    jacobian_is_central: bool = False

    def keep(self, fit: Fit) -> None:
        """A Jacobian that Broyden's rule has changed is left behind, and the next round measures its own."""
        self.parameter_covariance, self.jacobian = fit.covariance.tolist(), []
        if fit.jacobian and not fit.jacobian.updated:
            self.jacobian, self.jacobian_point = fit.jacobian.matrix.tolist(), fit.jacobian.point.tolist()
            self.jacobian_is_central = fit.jacobian.central

    def kept_jacobian(self) -> Jacobian | None:
        if not self.jacobian:
            return None
        return Jacobian(np.array(self.jacobian), np.array(self.jacobian_point), self.jacobian_is_central)

    def text(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def read(cls, path: Path, settings: dict[str, str]) -> "State":
        try:
            stored = json.loads(path.read_text())
            if stored.pop("format_version") != FORMAT_VERSION:
                raise ValueError("its format is that of another version")
            state = cls(**stored | {"rounds": [Round(**entry) for entry in stored["rounds"]]})
            changed = [key for key in state.settings | settings if state.settings.get(key) != settings.get(key)]
            if not state.rounds:
                raise ValueError("it has no round")
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"'{path}' is not a state that can be resumed ({error}). {AFRESH}") from None
        if changed:
            raise InputError(f"'{path}' is from a run with other settings: {', '.join(changed)}. {AFRESH}")
        return state

    def check_same_pipeline(self, path: Path, residuals: Floats, variances: Floats, whiten: Any, post: float) -> None:
        """With what the pipeline gives now at the last point. The limits allow for another machine's rounding."""
        if not (
            (len(residuals), len(variances)) == (len(self.residuals), len(self.variances))
            and np.allclose(variances, self.variances, rtol=1e-4, atol=0)
            and np.linalg.norm(whiten(residuals - self.residuals)) < 0.01
            and abs(post - self.rounds[-1].log_posterior) < 0.01 + 1e-4 * abs(post)
        ):
            raise InputError(
                f"The pipeline no longer gives the residuals and covariance that are saved in '{path}': an input "
                f"file or a module has changed. {AFRESH}"
            )


def settings_of(context: Context, update: tuple[str, ...]) -> dict[str, str]:
    """What the rounds depend on. The samplers, their limits and the names of the outputs may change."""
    modules = [module.name.lower() for module in context.pipeline.modules]
    modules = [name for name in modules if name != context.sections.get("output")]
    settings = {"[pipeline] modules": " ".join(modules), "[iterate_covariance] update": " ".join(update)}
    settings["[pipeline] likelihoods"] = context.ini.get("pipeline", {}).get("likelihoods", "")
    for section in {*modules, *context.options} - {context.sections.get("output"), ITERATING_SAMPLER}:
        for name, text in context.ini.get(section, {}).items():
            if name != "file":
                settings[f"[{section}] {name}"] = " ".join(text.split())
    for parameter in context.pipeline.parameters:
        settings[f"[{parameter.section}] {parameter.name}"] = f"{parameter.limits} {parameter.start} {parameter.prior}"
    return settings


def history_text(names: list[str], rounds: list[Round]) -> str:
    lines = ["#" + "\t".join(["round", *names, "chi2", "post", "shift", "runs"]), f"#format_version={FORMAT_VERSION}"]
    for number, entry in enumerate(rounds):
        values = [number, *entry.point, entry.chi2, entry.log_posterior, entry.shift, entry.runs]
        lines.append("\t".join(map(repr, values)))
    return "\n".join(lines) + "\n"


def values_text(parameters: list[Any], point: list[float], heading: str) -> str:
    """A values file with the same ranges, which starts at `point`."""
    varied, sections = iter(point), dict[str, list[str]]()
    for parameter in parameters:
        if parameter.is_varied():
            text = " ".join(repr(float(value)) for value in (parameter.limits[0], next(varied), parameter.limits[1]))
        else:
            text = repr(np.asarray(parameter.start).item())
        sections.setdefault(parameter.section, []).append(f"{parameter.name} = {text}\n")
    return f"; {heading}\n" + "\n".join(f"[{section}]\n{''.join(lines)}" for section, lines in sections.items())
