"""Input that is legal, but more likely a slip."""

import numpy as np
import pytest

from covsis.survey.samples.redshifts import read_distributions
from tests.support.data_files import NZ, SHEAR_ROWS, Z, write_twopoint
from tests.support.pipelines import build


@pytest.mark.parametrize(
    ("header", "z_is", "warned"),
    [
        ("# binstart, density", "centre", True),
        ("# binstart, density", "left", False),
        ("z_max n", "left", True),
        ("z n", "centre", False),
    ],
)
def test_a_header_that_contradicts_z_is(tmp_path, capsys, header, z_is, warned):
    np.savetxt(tmp_path / "nz.txt", np.column_stack([Z, NZ[0]]), header=header)
    read_distributions(tmp_path / "nz.txt", z_is)
    assert ("source_z_is" in capsys.readouterr().err) == warned


@pytest.mark.parametrize("count", [2, 3])
def test_more_bins_than_the_data_file_has(tmp_path, capsys, count):
    np.savetxt(tmp_path / "nz.txt", np.column_stack([Z, *[NZ[0]] * count]))
    survey = {"area": 100, "source_n_eff": "1 " * count, "source_sigma_e": "0.27 " * count}
    survey |= {"source_nz": tmp_path / "nz.txt", "data_file": write_twopoint(tmp_path / "a.fits", {"xip": SHEAR_ROWS})}
    build({"survey": survey}, modules="survey")
    assert ("3 bins in place of the 2" in capsys.readouterr().err) == (count == 3)
