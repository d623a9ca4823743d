"""What a result says of itself, and the files that it writes."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import covsis
from tests.api.survey import STAND_IN, VALUES, model, sections
from tests.support.data_files import SHEAR_ROWS, write_twopoint
from tests.support.pipelines import COSMOLOGY, STAGES, merged, run


def test_it_describes_and_draws_itself():
    result = model().compute().select("cl_e")
    ratio = np.sqrt(result.signal @ np.linalg.solve(result.total, result.signal))
    assert f"{ratio:.1f}" in result.summary() and repr(result.summary()) == result.summary()
    assert result._repr_html_().startswith("<pre") and f"{ratio:.1f}" in result._repr_html_()
    figure = result.plot_correlation()
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), result.correlation)
    figure = result.plot_terms()
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")


def test_the_samples_are_those_that_were_used():
    z = np.linspace(0, 2, 201)
    given = {"source_nz": (z, np.exp(-0.5 * ((z - 1) / 0.1) ** 2)), "source_n_eff": 3}
    given |= dict.fromkeys(("source_parent", "source_photoz_scatter", "source_z_edges"))
    result = covsis.compute(sections({"survey": given}), merged(VALUES, {"source_photoz_errors": {"bias_1": 0.05}}))
    source, lens = result.select("cl_e").samples.values()
    gaussian = np.exp(-0.5 * ((source.z - 1.05) / 0.1) ** 2) / np.sqrt(2 * np.pi * 0.01)
    np.testing.assert_allclose(source.nz, [gaussian], atol=1e-6)
    np.testing.assert_allclose([source.mean_z, source.n_eff, source.sigma_e, lens.n_eff], [[1.05], [3], [0.27], [0.05]])
    assert lens.sigma_e is None


def test_save_writes_what_the_output_stage_writes(tmp_path):
    others = {"list_file": "list.txt", "onecovariance_list": "theirs.dat"}
    (ours := tmp_path / "from 'Python'").mkdir()
    names = ["a.npz", "a.txt", "a.fits", "a.sacc", "a.euclid.fits"]
    stage = {"filename": " ".join(str(tmp_path / name) for name in names)} | {
        k: tmp_path / v for k, v in others.items()
    }
    run(sections({"save_covariance": stage}), VALUES, f"{STAGES} save_covariance")
    result = model().compute()
    result.save(ours / names[0], **{option: ours / name for option, name in others.items()})
    for name in names[1:]:
        covsis.save(result, ours / name)
    for name in ("a.txt", *others.values()):
        assert (ours / name).read_text() == (tmp_path / name).read_text()
    for name in names[:4]:
        np.testing.assert_array_equal(covsis.load(ours / name).total, covsis.load(tmp_path / name).total)
    assert (ours / names[4]).stat().st_size > 0
    with np.load(ours / "a.npz") as written, np.load(tmp_path / "a.npz") as expected:
        assert sorted(written) == sorted(expected) and written["format_version"] == 1


def test_a_selection_cuts_the_copy_of_the_data_file_which_is_never_replaced(tmp_path, capsys):
    path = write_twopoint(tmp_path / "data.fits", {"xip": SHEAR_ROWS})
    survey = {"data_file": path, "area": 1000, "source_n_eff": (3, 3), "source_sigma_e": 0.27}
    ini = {"survey": survey, "terms": {"include": "gaussian"}, "filters": {"statistics": "xi", "accuracy": "fast"}}
    result = covsis.compute(ini | {"xi": {"types": "xi_plus"}} | STAND_IN, {"cosmological_parameters": COSMOLOGY})
    result.take([11, 9, 4, 5]).take([0, 2, 3]).save(tmp_path / "cut.fits")
    cut = covsis.load(tmp_path / "cut.fits")
    assert cut.signal.tolist() == [4, 5, 11] and "9 rows of data.fits" in capsys.readouterr().out
    np.testing.assert_allclose(cut.total, result.take([4, 5, 11]).total)
    with pytest.raises(covsis.InputError, match="would replace the input"):
        result.save(path)
    with pytest.raises(covsis.InputError, match="row twice"):
        result.take([1, 1]).save(tmp_path / "twice.fits")
    result.provenance["indefinite"] = "kept"
    with pytest.raises(covsis.InputError, match="indefinite"):
        result.save(tmp_path / "marked.sacc")


@pytest.mark.parametrize(
    ("start", "name", "options", "message"),
    [
        (None, "a.csv", {}, "must end in .npz"),
        (None, "a.npz", {"noise_sed": 1}, "Did you mean 'noise_seed'"),
        (None, "a.npz", {"noise_seed": 1}, "acts on .fits and .sacc"),
        (None, "a.npz", {"ingredients": "folder"}, "Only a run of `cosmosis`"),
        ("first.npz", "a.fits", {}, "loaded from a file"),
        ("first.txt", "a.npz", {}, "bare matrix"),
    ],
)
def test_what_cannot_be_saved(tmp_path, start, name, options, message):
    result = model().compute()
    if start:
        result.save(tmp_path / start)
        result = covsis.load(tmp_path / start)
        assert isinstance(result, covsis.Result) and result.samples == {}
    with pytest.raises(covsis.InputError, match=message):
        result.save(tmp_path / name, **options)
    assert not (tmp_path / name).exists()
