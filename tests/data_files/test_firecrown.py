"""The form of SACC that Firecrown wants. `make validate-firecrown` runs Firecrown itself."""

import numpy as np
import sacc

import covsis
from covsis.common.records.result import Covariance
from tests.data_files.running import with_file
from tests.support.data_files import write_sacc


def test_a_copy_has_full_names_the_source_first_and_no_idle_tracer(tmp_path):
    band = {"ell": 150.0, "ell_min": 100.0, "ell_max": 200.0}
    points = [("cl_0e", "lens0", "src1", band), ("cl_e0", "src0", "lens0", band), ("cl_00", "lens1", "lens1", band)]
    output = {"save_covariance": {"filename": tmp_path / "copy.hdf5", "for_firecrown": "T"}}
    found = Covariance.read(
        with_file(write_sacc(tmp_path / "data.sacc", points), {"types": "cl_ggl"}, output, lenses=True)
    )
    copy = sacc.Sacc.load_hdf5(str(tmp_path / "copy.hdf5"))
    assert copy.get_data_types() == ["galaxy_shearDensity_cl_e"] and sorted(copy.tracers) == ["lens0", "src0", "src1"]
    assert [point.tracers for point in copy.data] == [("src1", "lens0"), ("src0", "lens0")]
    loaded = covsis.load(tmp_path / "copy.hdf5")
    for key in ("bin1", "bin2", "total"):
        np.testing.assert_array_equal(getattr(loaded, key), getattr(found, key))
    assert loaded.provenance["options"]["s"]["types"] == ["cl_ggl"]
