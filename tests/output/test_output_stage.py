import errno
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from cosmosis import run_cosmosis
from cosmosis.runtime import logs

import covsis
from covsis.common.errors import Stop
from covsis.output import covsis_output, writing
from tests.support.pipelines import MODULE_FILES, ROOT, build, merged
from tests.support.random_covariance import random_record

STAND_IN = ROOT / "tests/support/random_covariance.py"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pipeline_with(ini=None, modules="stand_in save_covariance", **options):
    ini = merged({"stand_in": {"file": STAND_IN}, "save_covariance": options}, ini or {})
    return build(ini, {"cosmological_parameters": {"sigma_8": "0.1 0.8 2.0"}}, modules)


def files():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


def test_the_result_file_opens_without_pickle_and_says_how_it_was_made():
    pipeline_with().run_parameters([0.9])
    stored, record = np.load("output/covariance.npz"), random_record(amplitude=0.9)
    for key in "total sva sn signal statistic type bin1 bin2 index scale scale_min scale_max".split():  # noqa: SIM905
        np.testing.assert_array_equal(stored[key], getattr(record, key))
    assert stored["format_version"] == 1 and "ng" not in stored
    provenance = json.loads(str(stored["provenance"]))
    assert provenance["parameters"]["cosmological_parameters"]["sigma_8"] == 0.9
    assert provenance["parameters"]["cosmological_parameters"]["s_8"] == 0.9
    assert provenance["options"]["save_covariance"]["error_report"] is False
    assert provenance["options"]["stand_in"] == {"file": str(STAND_IN)}
    assert provenance["versions"]["numpy"] == np.__version__
    assert files() == ["output/covariance.npz"]


def test_text_files_read_back_exactly():
    pipeline_with(filename='a.npz "with space.txt"', list_file="list.txt").run_parameters([1.0])
    record = random_record()
    np.testing.assert_array_equal(np.loadtxt("with space.txt"), record.total)
    np.testing.assert_array_equal(covsis.load("with space.txt").total, record.total)
    listed = np.genfromtxt("list.txt", names=True, dtype=None, encoding="utf-8")
    a, b = np.triu_indices(33)
    np.testing.assert_array_equal([listed["row_a"], listed["row_b"]], [a + 1, b + 1])
    for term in ("total", "sva", "sn"):
        np.testing.assert_array_equal(listed[term], getattr(record, term)[a, b])
    np.testing.assert_array_equal(listed["type_b"], record.type[b])
    np.testing.assert_allclose(listed["scale_a"], record.scale[a], rtol=1e-9)


def written_sigma_8(name="output/covariance.npz"):
    return covsis.load(name).provenance["parameters"]["cosmological_parameters"]["sigma_8"]


def test_the_first_point_is_written_and_later_ones_on_request():
    pipeline = pipeline_with()
    for sigma_8 in (0.5, 0.6):
        pipeline.run_parameters([sigma_8])
    assert written_sigma_8() == 0.5
    pipeline.modules[-1].data.context.switch.save = True
    for sigma_8 in (0.7, 0.8):
        pipeline.run_parameters([sigma_8])
    assert written_sigma_8() == 0.7


def test_a_held_stage_writes_nothing_and_says_so_at_the_end(capsys):
    pipeline = pipeline_with()
    pipeline.modules[-1].data.context.switch.save = False
    pipeline.run_parameters([0.5])
    pipeline.cleanup()
    assert files() == []
    assert "wrote nothing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rank", "name", "expected"),
    [(0, "a{n}.npz", ["a1.npz", "a3.npz"]), (1, "a{n}.npz", ["a2.npz", "a4.npz"]), (1, "a.npz", [])],
)
def test_ranks_never_write_the_same_file(monkeypatch, rank, name, expected):
    pipeline = pipeline_with(filename=name)
    monkeypatch.setitem(type(pipeline.modules[-1].data).run.__globals__, "mpi_rank_and_size", lambda: (rank, 2))
    for sigma_8 in (0.5, 0.6):
        pipeline.run_parameters([sigma_8])
    assert files() == expected
    assert [written_sigma_8(name) for name in expected] == [0.5, 0.6][: len(expected)]


def test_a_full_disk_at_the_last_file_leaves_all_earlier_output(monkeypatch):
    options = {"filename": "a.npz a.txt", "list_file": "list.txt"}
    pipeline_with(**options).run_parameters([0.5])
    before = {name: Path(name).read_bytes() for name in files()}

    def fill_the_disk(path, result):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setitem(writing.WRITERS, "list", fill_the_disk)
    with pytest.raises(Stop, match="list.txt.*No space left"):
        pipeline_with(**options).run_parameters([0.6])
    assert {name: Path(name).read_bytes() for name in files()} == before


def test_the_summary_has_the_figures_of_a_direct_calculation(capsys):
    pipeline_with().run_parameters([1.0])
    printed, record = capsys.readouterr().out, random_record()
    sigma = np.sqrt(np.diag(record.total))
    correlation, signal = record.total / np.outer(sigma, sigma), record.signal / sigma
    shares = [f"{np.mean(np.diag(term) / sigma**2):.1%}" for term in (record.sva, record.sn)]
    ratio = f"{np.sqrt(signal @ np.linalg.solve(correlation, signal)):.1f}"
    assert ["all", "33", *shares, ratio] in [line.split() for line in printed.splitlines()]
    assert f"is {np.linalg.eigvalsh(correlation)[0]:.3g}." in printed
    assert "Time in seconds" in printed and "Wrote output/covariance.npz" in printed


@pytest.mark.parametrize(
    ("plots", "start"), [("figures", "figures/"), ("figures/run_", "figures/run_"), ("T", "output/covariance_")]
)
def test_plots_go_to_a_folder_or_a_prefix(plots, start):
    found = writing.targets(covsis_output.OutputOptions(plots=plots), 1)
    assert [target.name for target in found[1:]] == [f"{start}correlation.png", f"{start}terms.png"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filename": "a.npy"}, "must end in .npz"),
        ({"filename": "a.npz ./a.npz"}, "written twice"),
        ({"filename": "a.txt", "list_file": "a.txt"}, "list_file: 'a.txt' would be written twice"),
        ({"filename": "a{n}.npz b.txt"}, "in every name or in none"),
        ({"noise_seed": 1}, "noise_seed acts on .fits and .sacc"),
        ({"filename": "a.fits", "data_vector": "file"}, "needs .survey. data_file"),
        ({"filename": "a.fits", "unmodelled_rows": "keep"}, "acts on a copy"),
        ({"error_report": "T"}, "this pipeline lacks"),
        ({"plot": "T"}, "Did you mean 'plots'"),
    ],
)
def test_bad_options_stop_the_set_up(options, message):
    with pytest.raises(Stop, match=rf"\[save_covariance\] .*{message}"):
        pipeline_with(**options)


def test_a_pipeline_that_makes_no_covariance_is_refused():
    with pytest.raises(Stop, match="nothing before 'save_covariance' makes a covariance"):
        pipeline_with(modules="save_covariance")


def test_no_input_is_written_over():
    Path("nz.txt").write_text("0.1 0\n0.5 1\n1.0 0\n")
    Path("link.txt").symlink_to("nz.txt")
    survey = {"area": 100, "source_nz": "nz.txt", "source_n_eff": 1, "source_sigma_e": 0.27}
    with pytest.raises(Stop, match="'link.txt' would replace the input 'nz.txt'"):
        pipeline_with({"survey": survey}, "survey stand_in save_covariance", filename="link.txt")
    with pytest.raises(Stop, match="would replace the input"):
        pipeline_with({"stand_in": {"table": "nz.txt"}}, filename="nz.txt")


def test_cosmosis_sweeps_a_grid_and_spares_its_own_ini_files(monkeypatch):
    Path("values.ini").write_text("[cosmological_parameters]\nsigma_8 = 0.5 0.6 0.7\n")
    Path("modules.txt").write_text(
        f"[stand_in]\nfile = {STAND_IN}\n[save_covariance]\nfile = {MODULE_FILES['save_covariance']['file']}\n"
    )
    Path("run.ini").write_text(
        "%include modules.txt\n[runtime]\nsampler = grid\n[grid]\nnsample_dimension = 3\n"
        "[output]\nfilename = chain.txt\n"
        "[pipeline]\nmodules = stand_in save_covariance\nvalues = values.ini\n[save_covariance]\nfilename = p{n}.npz\n"
    )
    monkeypatch.setattr(sys, "argv", ["cosmosis", "run.ini"])
    monkeypatch.setattr(logs, "set_verbosity", lambda level: None)
    assert run_cosmosis("run.ini") == 0
    assert [written_sigma_8(f"p{n}.npz") for n in (1, 2, 3)] == pytest.approx([0.5, 0.6, 0.7])
    with pytest.raises(Stop, match="would replace the input 'modules.txt'"):
        run_cosmosis("run.ini", override={("save_covariance", "filename"): "modules.txt"})
