"""The kinds of likelihood module that can receive our covariance, and what each keeps of its own treatment of it."""

from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.pipeline.cosmosis_compat import DataBlock, likelihood_matrices, set_likelihood_matrix
from covsis.common.records.likelihood import (
    read_chi2,
    read_inverse_covariance,
    read_log_determinant,
    read_pairs_in_turn,
    read_residuals,
)
from covsis.likelihood.gaussian import Gaussian
from covsis.likelihood.iterate.marginalisation import equivalent_residuals, marginalised, surviving_weights

BY_HAND = (
    "To iterate by hand, fit with another sampler, write a copy of the data file at that peak with "
    "[save_covariance] filename, give the module that copy, and repeat."
)
SAME = 1e-4
"""Two matrices agree if they differ by less than this, in units of the errors."""


class Receiver:
    """A receiver wraps what a module's `setup` returned. This base serves any likelihood that writes its residuals.

    `gaussian` is our matrix, once it is installed.
    """

    varies = False
    """Whether the module's inverse and its ln det change from point to point."""

    def __init__(self, name: str, module: Any, like_name: str) -> None:
        self.name, self.module, self.like_name = name, module, like_name.lower()
        self.gaussian: Gaussian | None = None

    def check(self) -> None:
        """Refuse a module that does something to its matrix which would be lost."""

    def install(self, matrix: Floats) -> None:
        self.gaussian = Gaussian.of(matrix)

    def finish(self) -> None:
        """Undo whatever only the fit needed."""

    def residuals(self, block: DataBlock) -> Floats | None:
        """Return theory minus data, less anything that the module marginalises out of our matrix."""
        return read_residuals(block, self.like_name)

    def inverse(self, block: DataBlock) -> Floats | None:
        return read_inverse_covariance(block, self.like_name)

    def log_determinant(self, block: DataBlock) -> float:
        return read_log_determinant(block, self.like_name)

    def has_taken(self, block: DataBlock) -> bool:
        """Say whether the module's chi-squared at a point is that of the installed matrix."""
        residuals, stated = self.residuals(block), read_chi2(block, self.like_name)
        if self.gaussian is None or residuals is None or stated is None:
            return False
        return bool(np.isclose(stated, self.gaussian.chi2(residuals), rtol=1e-4, atol=1e-4))


class OurStage(Receiver):
    def check(self) -> None:
        if (kind := self.module.options.covariance) != "fixed":
            raise InputError(f"[{self.name}] covariance = {kind} cannot be iterated. Write `fixed`.")

    def install(self, matrix: Floats) -> None:
        self.module.use_covariance(matrix)
        self.gaussian = self.module.gaussian


class OtherModule(Receiver):
    """This is a subclass of CosmoSIS's GaussianLikelihood, such as `2pt_like` or `sacc_like`."""

    terse = False

    @property
    def data(self) -> Floats:
        return np.atleast_1d(self.module.data_y)

    @property
    def matrices(self) -> tuple[Floats, Floats]:
        """These are the module's covariance and its inverse, before any marginalisation that we keep."""
        return likelihood_matrices(self.module)

    @property
    def matrix_as_read(self) -> Floats | None:
        """This is the file's matrix after the cuts, which the library's modules hold on to."""
        if hasattr(self.module, "two_point_data"):
            return np.asarray(self.module.two_point_data.covmat)
        return np.asarray(self.module.sacc_data.covariance.dense) if hasattr(self.module, "sacc_data") else None

    def check(self) -> None:
        module, name = self.module, self.name
        if getattr(module, "gaussian_covariance", False):
            raise InputError(f"[{name}] gaussian_covariance makes a matrix at each point, in place of ours. Remove it.")
        if not (self.varies or getattr(module, "constant_covariance", True)):
            raise InputError(f"[{name}] makes its own covariance at each point, which cannot be replaced. {BY_HAND}")
        if getattr(module, "sellentin", False):
            raise InputError(f"[{name}] sellentin is for a covariance from simulations, and ours is not. Turn it off.")
        if getattr(module, "moped", ""):
            raise InputError(f"[{name}] moped compresses the data with the old covariance. Remove it.")
        if getattr(module, "rescale_area", -1) > 0:
            raise InputError(f"[{name}] rescale_area scales the file's matrix. Remove it, and set [survey] area.")

    def install(self, matrix: Floats) -> None:
        self.gaussian = gaussian = Gaussian.of(matrix)
        self._hand_over(gaussian)
        if isinstance(self.module, dict):
            return
        if hasattr(self.module, "sacc_data"):  # Its options save_theory and save_realization write this one.
            self.module.sacc_data.add_covariance(matrix, overwrite=True)
        if getattr(self.module, "likelihood_only", False):
            self.terse, self.module.likelihood_only = True, False  # The fit needs the theory vector.

    def _hand_over(self, gaussian: Gaussian) -> None:
        set_likelihood_matrix(self.module, gaussian.matrix, gaussian.inverse, gaussian.lower, gaussian.log_determinant)
        if hasattr(self.module, "cov_orig"):
            self.module.cov_orig, self.module.inv_cov_orig = gaussian.matrix, gaussian.inverse

    def finish(self) -> None:
        if self.terse:
            self.module.likelihood_only = True


class PointMass(OtherModule):
    """This is the library's `2pt_point_mass`, when it has templates to marginalise over.

    If they depend on the cosmology, it marginalises `cov_orig` at each point. If not, it has done so once, at set-up,
    and we repeat that for each new matrix.
    """

    def __init__(self, name: str, module: Any, like_name: str) -> None:
        super().__init__(name, module, like_name)
        self.varies = not module.constant_covariance
        self.decomposed: tuple[Floats, Floats, Floats] | None = None

    @property
    def matrices(self) -> tuple[Floats, Floats]:
        return self.module.cov_orig, self.module.inv_cov_orig

    @property
    def template_count(self) -> int:
        kinds = (getattr(self.module, name, None) for name in ("template_matrix_pm", "template_matrix_smallscale_info"))
        return sum(len(templates) for templates in kinds if templates is not None)

    def check(self) -> None:
        super().check()
        if not self.varies:
            matrix, inverse = self.matrices
            difference = (likelihood_matrices(self.module)[1] - self._marginalised(inverse)[0]) @ matrix
            errors = np.sqrt(np.diag(matrix))
            if np.abs(errors[:, None] * difference / errors).max() > SAME:
                raise InputError(f"[{self.name}] marginalises in a way that covsis cannot repeat. {BY_HAND}")

    def _marginalised(self, inverse: Floats) -> tuple[Floats, float]:
        return marginalised(inverse, self.module.template_matrix_pm, self.module.sigma_a)

    def _hand_over(self, gaussian: Gaussian) -> None:
        self.module.cov_orig, self.module.inv_cov_orig, self.decomposed = gaussian.matrix, gaussian.inverse, None
        if not self.varies:
            inverse, growth = self._marginalised(gaussian.inverse)
            log_det = gaussian.log_determinant + growth
            set_likelihood_matrix(self.module, gaussian.matrix, inverse, gaussian.lower, log_det)

    def _weights(self, gaussian: Gaussian, inverse: Floats) -> tuple[Floats, Floats]:
        if self.decomposed is None or not np.array_equal(self.decomposed[0], inverse):
            self.decomposed = inverse, *surviving_weights(gaussian, inverse)
        return self.decomposed[1:]

    def residuals(self, block: DataBlock) -> Floats | None:
        residuals, inverse = super().residuals(block), self.inverse(block)
        if self.gaussian is None or residuals is None or inverse is None:
            return residuals
        return equivalent_residuals(self.gaussian, *self._weights(self.gaussian, inverse), residuals)

    def has_taken(self, block: DataBlock) -> bool:
        """The module's inverse must be ours, but for one mode for each template, which may only lose weight."""
        if self.gaussian is None or (inverse := self.inverse(block)) is None:
            return False
        weights = self._weights(self.gaussian, inverse)[0]
        untouched = np.abs(weights[self.template_count :] - 1) < SAME
        return bool(weights[0] > -SAME and untouched.all()) and super().has_taken(block)


class Dictionary(OtherModule):
    """This is the library's `cosebis_like`. It keeps its state in a dictionary, and writes no theory vector."""

    KEYS = frozenset({"data", "covariance", "inv_covariance", "like_name", "theory_section"})

    @property
    def data(self) -> Floats:
        return np.asarray(self.module["data"], float)

    @property
    def matrices(self) -> tuple[Floats, Floats]:
        return self.module["covariance"], self.module["inv_covariance"]

    def _hand_over(self, gaussian: Gaussian) -> None:
        self.module.update(covariance=gaussian.matrix, inv_covariance=gaussian.inverse)

    def residuals(self, block: DataBlock) -> Floats | None:
        theory = read_pairs_in_turn(block, self.module["theory_section"])
        return theory - self.data if len(theory) == len(self.data) else None

    def inverse(self, block: DataBlock) -> Floats | None:
        return self.matrices[1]


def receivers_in(pipeline: Any) -> dict[str, Receiver]:
    """Return the likelihood modules whose matrix we know how to reach, by their ini sections."""
    found: dict[str, Receiver] = {}
    for entry in pipeline.modules:
        name, module = entry.name.lower(), getattr(entry, "data", None)
        if isinstance(module, dict) and module.keys() >= Dictionary.KEYS:
            found[name] = Dictionary(name, module, module["like_name"])
        elif hasattr(module, "use_covariance"):
            found[name] = OurStage(name, module, module.like_name)  # type: ignore[union-attr]
        elif hasattr(module, "data_y"):
            marginalises = all(hasattr(module, key) for key in ("template_matrix_pm", "inv_cov_orig", "sigma_a"))
            kind = PointMass if marginalises else OtherModule
            found[name] = kind(name, module, module.like_name)  # type: ignore[union-attr]
    return found
