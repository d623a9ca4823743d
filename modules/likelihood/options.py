"""The options of the `likelihood` stage, of the sampler `iterate_covariance`, and of the linear map of parameters."""

import re
from dataclasses import dataclass
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.options import REQUIRED, option


@dataclass(frozen=True)
class LikelihoodOptions:
    covariance: str = option(
        "fixed",
        "`fixed` computes our matrix once, at the values file's starting point or where `iterate_covariance` ends. "
        "`file` takes the data file's. `varying` recomputes ours at each point and adds the log-determinant.",
        choices=("fixed", "file", "varying"),
    )
    theory: str = option(
        "covsis",
        "Whose theory vector is fitted: that of the `filters` stage, or the one in the standard library's sections.",
        choices=("covsis", "standard_library"),
    )
    theory_section: dict[str, str] = option(
        {},
        "With the standard library's theory, `theory_section_<type>` names the datablock section of one type of "
        "statistic, where it is not the usual one.",
    )
    data: str | None = option(
        None,
        "`file` fits the vector in `[survey] data_file`, and is the default when there is one. Otherwise it is "
        "`mock`: the theory vector at the true values.",
        choices=("file", "mock"),
    )
    mock_values: Path | None = option(
        None, "A values file with the true values of the mock data. Those that it leaves out are the starting values."
    )
    mock_seed: int | None = option(
        None, "Adds Gaussian noise to the mock data, drawn with this seed from the covariance at the truth.", minimum=0
    )
    data_sets: tuple[str, ...] = option(
        ("all",), "The data sets to fit. Each is named as in the data file, by its type, or by its ini section."
    )
    angle_range: dict[str, tuple[float, ...]] = option(
        {},
        "`angle_range_<data set>_<i>_<j> = low high` keeps the scales of one pair of bins from `low` to `high`, ends "
        "included. `angle_range_<data set>` does so for its other pairs. A data file's names take its units.",
    )
    cut_cross: bool = option(False, "Drops every pair of two different bin numbers.")
    cut_zeros: bool = option(False, "Drops the rows whose value in the data file is exactly zero.")
    cut: dict[str, tuple[str, ...]] = option(
        {},
        "`cut_<data set> = 1,2 1,3` drops those pairs of bins.",
        inherited=lambda key, entries: "," in entries[f"cut_{key}"],
    )
    like_name: str = option("covsis", "The name of this likelihood in `[pipeline] likelihoods` and in the datablock.")
    likelihood_only: bool = option(
        False,
        "Leaves the covariance and its inverse out of the datablock, which saves time with a thousand rows or more. "
        "The `fisher` sampler needs them.",
    )

    def __post_init__(self) -> None:
        for name, limits in self.angle_range.items():
            if len(limits) != 2 or limits[0] > limits[1]:
                raise OptionError(f"angle_range_{name} takes two numbers: the lowest scale to keep, then the highest.")
        for name, pairs in self.cut.items():
            for pair in pairs:
                if not re.fullmatch(r"\d+,\d+", pair):
                    raise OptionError(f"cut_{name}: '{pair}' is not a pair of bins. A list reads 1,2 1,3 2,3.")
        if not re.fullmatch(r"\w+", self.like_name, re.ASCII):
            raise OptionError(f"like_name = {self.like_name}: use letters, digits and underscores.")
        if self.theory_section and self.theory != "standard_library":
            raise OptionError(f"theory_section_{next(iter(self.theory_section))} needs theory = standard_library.")


@dataclass(frozen=True)
class IterateOptions:
    tolerance: float = option(
        0.05,
        "The run has converged when a round moves no parameter by more than this fraction of its marginal error.",
        above=0,
    )
    max_rounds: int = option(10, "The run fails if it has not converged after this many rounds.", minimum=1)
    max_steps: int = option(60, "The most Gauss-Newton steps in one round.", minimum=1)
    method: str = option(
        "auto",
        "`auto` fits by Gauss-Newton, and turns to CosmoSIS's `maxlike` if some likelihood is not a sum of squared "
        "residuals. `maxlike` always uses that sampler, with the options in `[maxlike]`.",
        choices=("auto", "maxlike"),
    )
    update: tuple[str, ...] = option(
        (),
        "The modules that receive the covariance. By default: our `likelihood` stage, and any Gaussian likelihood, "
        "such as `2pt_like`, that fits the same data.",
    )
    overwrite: tuple[str, ...] = option(
        (),
        "Modules that receive the covariance even though their own is not just their data file's. Whatever they have "
        "added to it is lost.",
    )
    cache: bool = option(
        True,
        "During the fit, start each run at the first module that reads a parameter which has changed. Turn it off "
        "if a module passes results to a later one outside the datablock.",
    )
    prefix: str | None = option(
        None,
        "How the names of the history, the best fit and the saved state begin. By default it is the first "
        "`[save_covariance] filename` without its extension.",
    )


@dataclass(frozen=True)
class LinearMapOptions:
    inputs: tuple[str, ...] = option(REQUIRED, "The parameters to read, each as section/name.")
    outputs: tuple[str, ...] = option(REQUIRED, "The parameters to write, as offset + matrix x inputs.")
    matrix: tuple[float, ...] = option((), "One row of coefficients for each output, with one for each input.")
    covariance: Path | None = option(
        None,
        "In place of `matrix`, a text file with the covariance of the outputs. The matrix is its lower Cholesky "
        "factor, so unit Gaussian priors on the inputs give the outputs this covariance.",
    )
    offset: tuple[float, ...] = option((), "One number for each output; zero by default.")

    def __post_init__(self) -> None:
        for option_name, names in (("inputs", self.inputs), ("outputs", self.outputs)):
            for name in names:
                if not re.fullmatch(r"[^/]+/[^/]+", name):
                    raise OptionError(f"{option_name}: write '{name}' as section/name.")
        if len({name.lower() for name in self.inputs + self.outputs}) < len(self.inputs + self.outputs):
            raise OptionError("inputs and outputs must name each parameter once.")
        if bool(self.matrix) == bool(self.covariance):
            raise OptionError("matrix or covariance is required, and not both.")
        if self.matrix and len(self.matrix) != len(self.inputs) * len(self.outputs):
            raise OptionError(f"matrix needs {len(self.outputs)} x {len(self.inputs)} numbers: a row for each output.")
        if self.covariance and len(self.inputs) != len(self.outputs):
            raise OptionError("covariance needs as many inputs as outputs.")
        if self.offset and len(self.offset) != len(self.outputs):
            raise OptionError(f"offset needs {len(self.outputs)} numbers: one for each output.")
