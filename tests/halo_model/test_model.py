"""The model on plain values: the HOD of each bin, and how long its occupations are kept."""

import gc
import weakref

import numpy as np
import pytest

from covsis.common.errors import InputError
from covsis.halo_model.galaxies.populations import Population
from covsis.halo_model.hods.parameters import hods_by_bin
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import Zheng07
from tests.support.matter import universe

VALUES = {"log10_m_min": 12.0, "sigma_log10_m": 0.3, "log10_m0": 12.0, "log10_m1": 13.3, "alpha": 1.0}


def test_a_bin_takes_its_own_value_before_the_shared_one():
    assert [hod.alpha for hod in hods_by_bin(Zheng07, VALUES | {"alpha_2": 0.0}, 3)] == [1, 0, 1]
    with pytest.raises(InputError, match=r"\[hod_parameters\] log10_m_min is missing"):
        hods_by_bin(Zheng07, {"log10_m_min_2": 12.0}, 2)


def test_an_occupation_is_computed_once_and_goes_with_its_model():
    calls = []

    class Counted(Zheng07):
        def satellites(self, *arguments):
            calls.append(1)
            return super().satellites(*arguments)

    model = HaloModel(universe(), lenses=(Population(Counted(**VALUES), None),), lens_z_range=np.array([[0.2, 0.4]]))
    model.galaxies()
    model.galaxy_spectra()
    assert len(calls) == 1
    haloes = weakref.ref(model.galaxy_haloes)
    del model
    gc.collect()
    assert haloes() is None
