"""The `likelihood` stage: a Gaussian likelihood, under the data file's covariance or ours."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, InputError, OptionError, warn
from covsis.common.library.theory import check_sections, library_vector
from covsis.common.mpi import mpi_rank_and_size
from covsis.common.numerics.correlation import submatrix
from covsis.common.pipeline.context import ITERATING_SAMPLER, Context
from covsis.common.pipeline.cosmosis_compat import delete_section
from covsis.common.pipeline.parameters import names_in
from covsis.common.pipeline.readers import is_closed
from covsis.common.pipeline.reruns import is_at, run_at_start, run_at_truth
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.likelihood import GaussianOutput, LibrarySection, section_was_read
from covsis.common.records.result import BeyondTable, Covariance, Theory
from covsis.common.records.survey import Samples
from covsis.likelihood import calibration
from covsis.likelihood.gaussian import Gaussian, factorise
from covsis.likelihood.observations import file_covariance, true_values
from covsis.likelihood.options import LikelihoodOptions
from covsis.likelihood.rows import kept_rows, namings

BEYOND_TABLE_LIMIT = 0.1
"""How many error bars of a row may come from beyond the table of P(k) without a warning. It is a choice, and no fit."""


class Likelihood(Stage):
    """After the first point, `rows` are the rows of the theory vector that pass the cuts, and `labels` their names."""

    name = "likelihood"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = options = context.read(LikelihoodOptions, section)
        self.like_name = options.like_name.lower()
        check_sections(options.theory_section)
        self._check_against_pipeline()
        self.truth = true_values(options.mock_values, context.start_values) if options.mock_values else {}
        self.gaussian: Gaussian | None = None
        self.leaves_out_matrices = options.likelihood_only or is_closed(context)
        self.prepared = self.at_start = False
        self.reports = self.watches_table = mpi_rank_and_size()[0] == 0
        # That sampler's first matrix is soon replaced, so it need not be the starting point's.
        self.provisional = context.samplers[:1] == [ITERATING_SAMPLER]
        context.switch.covariance = self.wants_ours = options.covariance != "file" or "output" in context.sections

    def _check_against_pipeline(self) -> None:
        options, context = self.options, self.context
        if context.announced.data_files is not None:
            self._check_data(bool(context.announced.data_files))
        if options.likelihood_only and "fisher" in context.samplers:
            raise OptionError("likelihood_only = T leaves out the matrix that the fisher sampler needs. Remove it.")
        for name, varies in (survey.announced.likelihood for survey in context.surveys if survey.announced.likelihood):
            if name == self.like_name:
                raise OptionError(f"like_name = {name} is another survey's too. Give each likelihood its own.")
            if varies != (options.covariance == "varying"):
                raise OptionError("covariance must be `varying` for every survey, or for none.")
        context.announced.likelihood = self.like_name, options.covariance == "varying"
        if options.covariance == "varying" and ITERATING_SAMPLER in context.samplers:
            raise OptionError(f"covariance = varying leaves {ITERATING_SAMPLER} nothing to do. Write `fixed`.")

    def _check_data(self, has_file: bool) -> None:
        options = self.options
        self.mock = options.data == "mock" or not has_file
        needs_file = {"data = file": options.data == "file", "covariance = file": options.covariance == "file"}
        for name, needs in (needs_file | {"cut_zeros": options.cut_zeros}).items():
            if needs and not has_file:
                raise OptionError(f"{name} needs a data file. Give [survey] data_file.")
        if not self.mock and (options.mock_values or options.mock_seed is not None):
            raise OptionError("mock_values and mock_seed are for mock data. Remove them, or write data = mock.")

    def use_covariance(self, matrix: Floats) -> None:
        """From now on use this matrix, which has the rows that pass the cuts."""
        self.gaussian, self.provisional, self.wants_ours = Gaussian.of(matrix), False, False
        self.context.switch.covariance = False

    def run(self, block: DataBlock) -> None:
        if not self.prepared:
            self._prepare(block)
        if self.options.covariance == "varying":
            self.gaussian = self._ours(block)
        elif self.wants_ours:
            self._fix_covariance(block)
        assert self.gaussian
        gaussian, prediction = self.gaussian, self._prediction(block)
        if not np.isfinite(prediction).all():
            raise ImpossiblePoint(f"The theory is not finite in {self._describe(~np.isfinite(prediction))}.")
        if self.watches_table and not self.provisional and BeyondTable.is_in(block):
            self._check_table(BeyondTable.read(block).signal[self.rows] / gaussian.errors)
        chi2 = gaussian.chi2(prediction - self.data)
        log_det = gaussian.log_determinant if self.options.covariance == "varying" else 0.0
        matrices = () if self.leaves_out_matrices else (gaussian.matrix, gaussian.inverse)
        output = GaussianOutput(chi2, len(self.rows), log_det, -log_det / 2, prediction, self.data, *matrices)
        output.write(block, self.like_name)
        source = "mock data" if self.mock else "the data file"
        self.notes["fit"] = f"{len(self.rows)} of {len(self.theory.signal)} rows are fitted to {source}."

    def _prepare(self, block: DataBlock) -> None:
        """The work that needs the labels of the rows."""
        self.theory, data = Theory.read(block), DataFile.read_if_present(block)
        self._check_data(data is not None)
        file_row = DataRows.read(block).file_row if data else None
        names = namings(self.theory, data, file_row)
        self.rows = kept_rows(self.options, names, data, file_row)
        self.labels = names[0][self.rows]
        self._prepare_calibration(block)
        if data and file_row is not None:
            self.data = data.value[file_row[self.rows]]
            if self.options.covariance == "file":
                matrix = file_covariance(data.path, file_row[self.rows], self.labels, self.reports)
                self.gaussian = self._factorised(lambda: matrix)
        if self.mock:
            self.data = self._mock_data(block)
        if not np.isfinite(self.data).all():
            raise InputError(f"The data are not finite in {self._describe(~np.isfinite(self.data))}. Cut them.")
        whole = len(self.rows) == len(self.theory.signal)
        self.context.announced.factorises_every_matrix = whole and self.options.covariance == "varying"
        self.prepared = True

    def _prepare_calibration(self, block: DataBlock) -> None:
        given = bool(names_in(block, calibration.SECTION))
        self.calibrates = given and self.options.theory == "covsis"
        if self.calibrates:
            if self.theory.source_legs is None:
                raise InputError(f"[{calibration.SECTION}] cannot be applied to maps that mix the bins. Remove it.")
            self.source_count, self.legs = len(Samples.read(block).sources), self.theory.source_legs[self.rows]
        elif given and self.reports and not section_was_read(block, calibration.SECTION):
            warn(f"nothing applies [{calibration.SECTION}] to the standard library's theory. Add its shear_m_bias.")
        if self.reports and self.options.covariance != "file":
            calibration.warn_of_double_counting(self.context)

    def _prediction(self, block: DataBlock) -> Floats:
        if self.options.theory == "standard_library":
            read, ranges = partial(LibrarySection.read, block), self.context.announced.angular_ranges
            return library_vector(self.theory, self.rows, read, self.options.theory_section, ranges)
        signal = block[Theory.section, "signal"][self.rows]
        if not self.calibrates:
            return signal
        return signal * calibration.calibration_factors(self.legs, calibration.biases(block, self.source_count))

    def _mock_data(self, block: DataBlock) -> Floats:
        """Return the theory at the true values, plus a draw of the noise if there is a seed."""
        noisy = self.options.mock_seed is not None
        needs_ours = noisy and self.options.covariance != "file"
        truth = self.context.start_values | self.truth
        if not is_at(block, truth) or (needs_ours and not Covariance.is_in(block)):
            block = run_at_truth(self.context, self.section, truth, needs_ours)
        if not noisy:
            return self._prediction(block)
        gaussian = self._ours(block) if needs_ours else self.gaussian
        assert gaussian
        return self._prediction(block) + gaussian.draw(np.random.default_rng(self.options.mock_seed))

    def _fix_covariance(self, block: DataBlock) -> None:
        """Compute our matrix at the starting values: samplers and MPI ranks begin at points of their own."""
        start = self.context.start_values
        if not (self.at_start or Covariance.is_in(block) and (self.provisional or is_at(block, start))):
            if Covariance.is_in(block):
                delete_section(block, Covariance.section)
            self._run_at_start()
        elif self.options.covariance == "fixed":
            self.gaussian = self._ours(block)
        self.context.switch.covariance = self.wants_ours = False

    def _run_at_start(self) -> None:
        """This stage is run again inside that run, and `at_start` tells it to keep the matrix that it finds there."""
        self.at_start = True
        try:
            run_at_start(self.context)
        finally:
            self.at_start = False

    def _ours(self, block: DataBlock) -> Gaussian:
        return self._factorised(lambda: submatrix(Covariance.for_a_likelihood(block), self.rows))

    def _factorised(self, matrix: Callable[[], Floats]) -> Gaussian:
        """Only a varying matrix may be singular or indefinite at one point, and sound at another."""
        first = self.gaussian is None
        try:
            return factorise(matrix(), self.labels, report=self.reports and first and not self.provisional)
        except ImpossiblePoint as error:
            if self.options.covariance == "varying" and self.prepared:
                raise
            raise InputError(str(error)) from error

    def _check_table(self, error_bars: Floats) -> None:
        beyond = np.abs(error_bars) > BEYOND_TABLE_LIMIT
        if beyond.any() and self.options.theory == "covsis":
            self.watches_table = False
            warn(
                f"up to {np.abs(error_bars).max():.2g} error bars of the theory vector come from beyond the table of "
                f"P(k), where it is continued as a power law. More than {BEYOND_TABLE_LIMIT} do in "
                f"{self._describe(beyond)}. Raise [cosmology] k_max, or cut those scales."
            )

    def _describe(self, chosen: Any) -> str:
        return self.labels.describe(np.flatnonzero(chosen))


setup, execute = entry_points(Likelihood)
