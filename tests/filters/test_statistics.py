"""The catalogue of statistics: a new one needs a class and a line, and a section's options are made from theirs."""

import dataclasses
import pickle

import numpy as np
import pytest

from covsis.common.arrays import ARCMIN
from covsis.common.errors import OptionError, Stop
from covsis.common.options import option
from covsis.common.records.survey import SOURCE
from covsis.filters.options import StatisticOptions, section_class
from covsis.filters.statistics import catalogue
from covsis.filters.statistics.cosebis import cosebis_filters
from covsis.filters.statistics.forms import Scales
from covsis.filters.statistics.harmonic import window_filters
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import TypeOptions
from covsis.formats.data_files.type_names import FILE_TYPES
from tests.filters.test_covariance import AREA, XI, covariance, ini, largest_error, rows
from tests.support.pipelines import build


@dataclasses.dataclass(frozen=True)
class SlopeOptions(TypeOptions):
    slope_between: tuple[float, ...] | None = option(None, "Two multipoles.", minimum=1)


class Slope(PairStatistic[SlopeOptions]):
    """C(l2) - C(l1) of the shear."""

    types = {"slope": StatisticType("shear")}
    option_class = SlopeOptions

    def filters(self):
        (ell,) = self.options.require("slope_between")
        return window_filters(Scales.of_modes(1), np.array(ell), np.array([[-1.0, 1.0]]), self.sign)


class SlopeTimesArea(Slope):
    """The same, times the area of the sources in sr."""

    types = {"slope_times_area": StatisticType("shear")}
    ready_at_setup = False

    def read_survey(self, survey):
        return survey.footprints.area[SOURCE]

    def filters(self):
        plain = super().filters()
        return dataclasses.replace(plain, e=plain.e * self.survey_facts)


@pytest.fixture
def with_slopes(monkeypatch):
    monkeypatch.setattr(catalogue, "STATISTICS", (*catalogue.STATISTICS, Slope, SlopeTimesArea))


def test_a_new_statistic_gets_its_covariance(with_slopes):
    section = {"types": "slope_times_area cl_e slope", "ell": "100 400", "slope_between": "100 400"}
    result = covariance({"toy": section})
    assert result.type.tolist() == 3 * ["slope_times_area"] + 6 * ["cl_e"] + 3 * ["slope"]
    difference, cl = np.kron(np.eye(3), [[-1, 1]]), rows(result, "cl_e")
    jacobian = np.vstack([AREA * difference, np.eye(6), difference])
    for term in (result.total, result.sva, result.sn, result.ssc, result.ng):
        assert largest_error(term, jacobian @ term[np.ix_(cl, cl)] @ jacobian.T) < 1e-9


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"types": "slope"}, "slope_between is required for types = slope"),
        ({"types": "slope", "slope_between": "2 3", "n_modes": 2}, "n_modes has no meaning for types = slope"),
        (XI | {"slope_between": "2 3"}, "slope_between has no meaning for types = xi_plus xi_minus"),
    ],
)
def test_the_options_of_a_new_statistic_are_checked_at_setup(with_slopes, section, message):
    with pytest.raises(Stop, match=rf"\[toy\] {message}"):
        build(ini({"toy": section}))


def test_two_statistics_cannot_disagree_on_a_name(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class OtherModes(TypeOptions):
        n_modes: int = option(3, "Another meaning.")

    class Clash(Slope):
        option_class = OtherModes

    released = catalogue.STATISTICS
    for added, message in [((Clash,), "option n_modes"), ((Slope, Slope), "type of the same name")]:
        monkeypatch.setattr(catalogue, "STATISTICS", released + added)
        with pytest.raises(TypeError, match=message):
            section_class()


def test_the_options_of_a_section_keep_their_released_order():
    released = [
        "types",
        "pairs",
        "source_bins",
        "lens_bins",
        "scale_range",
        "data_sets",
        "theta_min",
        "theta_max",
        "n_theta",
        "theta_edges",
        "spacing",
        "n_modes",
        "ell_min",
        "ell_max",
        "n_ell",
        "ell_edges",
        "apodisation",
        "ell",
        "ell_widths",
        "ell_weights",
        "reference_bins",
        "target_bins",
        "r_min",
        "r_max",
        "fiducial_omega_m",
        "normalise",
        "probe",
        "r",
        "r_plus",
        "r_minus",
        "r_minus_sign",
        "w",
        "w_b",
        "extrapolation",
        "datablock_section",
    ]
    by_position = [field.name for field in dataclasses.fields(StatisticOptions) if not field.kw_only]
    assert by_position[: len(released)] == released
    options = StatisticOptions(("xi_plus", "cosebis_e"), theta_min=1, theta_max=100, n_theta=4, n_modes=2)
    assert pickle.loads(pickle.dumps(options)) == options
    with pytest.raises(OptionError, match="smf and clustering_z each need a section of their own"):
        StatisticOptions(("w", "clustering_z"))


def test_every_type_has_a_name_in_the_data_files():
    assert catalogue.statistics_by_type().keys() == FILE_TYPES.keys()


@pytest.mark.parametrize(("low", "high"), [(0.5, 300), (10, 20)])
def test_dimensionless_cosebis_are_orthogonal_over_the_area_and_separate_e_from_b(low, high):
    filters = cosebis_filters(low, high, 12, 1, dimensionless=True)
    x, weight = np.polynomial.legendre.leggauss(400)
    theta = low * ARCMIN * (high / low) ** ((x + 1) / 2)
    area = theta**2 * weight * np.log(high / low) / 2 / ((high**2 - low**2) * ARCMIN**2 / 4)
    plus, minus = (2 * filters.parts[order][1].values(theta) for order in (0, 4))
    assert (plus * area) @ plus.T == pytest.approx(np.eye(12), abs=1e-8)
    for values, power in ((plus, 0), (plus, 2), (minus, -2), (minus, -4)):
        weights = area * theta**power
        assert np.abs(values @ weights / (np.abs(values) @ weights)).max() < 1e-7
