"""The list and matrix files, written from a made-up result in which each element tells its own row and column."""

import itertools

import numpy as np
import pytest

from covsis.common.errors import OptionError
from covsis.common.records.result import TERMS
from covsis.formats.onecovariance import writing as onecovariance
from covsis.formats.onecovariance.options import SPLIT_FILES
from covsis.formats.results.result import Result
from covsis.output.options import OutputOptions

SHEAR, GGL = [(1, 1), (1, 2), (2, 2)], [(1, 1), (1, 2), (2, 1), (2, 2)]
REAL = {"xi_minus": SHEAR, "xi_plus": SHEAR, "gamma_t": GGL, "w": SHEAR}
SHARES = {"sva": 1, "mix": 2, "sn": 4, "ng": 8, "ssc": 16, "mult": 32}


def made_up(pairs, edges=(1.0, 4.0, 16.0), sections=None):
    """Its rows are shuffled, and element (a, b) of each term is its share times value[a] value[b]."""
    rows = [(k, *pair, n) for k in pairs for pair in pairs[k] for n in range(1, len(edges))]
    rows = [rows[place] for place in np.random.default_rng(1).permutation(len(rows))]
    names, bin1, bin2, index = map(np.array, zip(*rows, strict=True))
    value, edges = 1.0 + np.arange(len(rows)), np.array(edges)
    terms = {term: share * np.outer(value, value) for term, share in SHARES.items()}
    types = np.array([(sections or {}).get(name, name) for name in names])
    limits = edges[index - 1], edges[index]
    result = Result(sum(terms.values()), terms, value, names, types, bin1, bin2, index, limits[0], *limits)
    return result, dict(zip(rows, value, strict=True))


@pytest.fixture
def write(tmp_path):
    def write(result, lens_redshift_bin=(0, 1), matrix="m.mat", **options):
        options = {"list": "l.dat", "matrix": matrix} | options
        options = OutputOptions(**{f"onecovariance_{name}": value for name, value in options.items()})
        for _, name, kind in options.onecovariance_files:
            if onecovariance.is_needed(kind, result):
                onecovariance.write_onecovariance(tmp_path / name, kind, options, result, np.array(lens_redshift_bin))
        return [line.split() for line in (tmp_path / "l.dat").read_text().splitlines()[1:]]

    return write


def names(lines):
    return " ".join(dict.fromkeys(line[0] for line in lines))


def test_the_matrix_runs_by_probe_then_pair_then_scale(write, tmp_path):
    result, value = made_up(REAL)
    write(result)
    order = [
        value[kind, *pair, n] for kind in ("w", "gamma_t", "xi_plus", "xi_minus") for pair in REAL[kind] for n in (1, 2)
    ]
    for name, share in {"m": 63, "m_gauss": 39, "m_nongauss": 8, "m_SSC": 16}.items():
        assert np.loadtxt(tmp_path / f"{name}.mat", skiprows=12) == pytest.approx(share * np.outer(order, order))
    assert (tmp_path / "m.mat").read_text().splitlines()[11] == "# "


@pytest.mark.parametrize("fastest", ["scales", "bins"])
def test_each_line_of_the_list_holds_the_element_that_it_names(write, fastest):
    result, value = made_up(REAL)
    lines = write(result, fastest=fastest)
    assert names(lines) == "gggg gggm ggxip ggxim gmgm gmxip gmxim xipxip xipxim ximxim"
    block = [line[1:] for line in lines if line[0] == "gmxim"]
    wanted = list(itertools.product(SHEAR, GGL, (1, 2), (1, 2)))
    wanted = wanted if fastest == "scales" else sorted(wanted, key=lambda entry: entry[2:])
    for line, (shear, ggl, first, second) in zip(np.array(block, float), wanted, strict=True):
        product = value["xi_minus", *shear, first] * value["gamma_t", *ggl, second]
        assert list(line[:8]) == [4**first / 2, 4**second / 2, 1, 1, *shear, *ggl]
        assert line[8:] == pytest.approx(product * np.array([63, 33, 2, 4, 8, 16]), rel=1e-4)


def test_without_the_split_only_spectra_keep_ng_and_ssc_apart(write, tmp_path):
    for kind, shares in (("xi_plus", [63, 39, 24, 0]), ("cl_e", [63, 39, 8, 16])):
        result, value = made_up({kind: [(1, 1)]})
        line = np.array(write(result, split=False)[0][9:], float)
        assert line == pytest.approx(np.array(shares) * value[kind, 1, 1, 1] ** 2)
    assert not (tmp_path / "m_gauss.mat").exists()


def test_cross_terms_can_be_left_out_but_not_that_of_e_and_b(write, tmp_path):
    assert names(write(made_up(REAL)[0], cross_terms=False)) == "gggg gmgm xipxip ximxim"
    assert np.count_nonzero(np.loadtxt(tmp_path / "m.mat")) == 3 * 6**2 + 8**2
    result, _ = made_up({"psi_ggl": GGL, "cosebis_e": SHEAR, "cosebis_b": SHEAR})
    assert names(write(result, cross_terms=False)) == "PsigmPsigm EmmEmm EmmBmm BmmBmm"
    result, _ = made_up({"bandpowers_e": SHEAR, "bandpowers_b": SHEAR})
    assert names(write(result, unlisted=("CE_mmCB_mm",))) == "CE_mmCE_mm CB_mmCB_mm"


def test_stellar_mass_samples_run_between_bins_and_scales(write, tmp_path):
    result, value = made_up({"cl_clustering": list(itertools.combinations_with_replacement((1, 2, 3, 4), 2))})
    lines = write(result, lens_redshift_bin=(0, 0, 1, 1))
    order = [
        value["cl_clustering", *pair, n] for pair in [(1, 1), (2, 2), (1, 3), (2, 4), (3, 3), (4, 4)] for n in (1, 2)
    ]
    assert np.loadtxt(tmp_path / "m.mat")[0] == pytest.approx(63 * order[0] * np.array(order))
    assert [line[3:9] for line in lines[:20:4]] == [list(s) for s in ("111111", "121111", "211111", "221111", "111112")]


def test_the_stellar_mass_function_comes_last_and_only_in_the_gaussian_file(write, tmp_path):
    result, value = made_up({"smf": [(1, 1)], "cl_e": SHEAR})
    lines = write(result)
    assert names(lines) == "mmmm csmfcsmf csmfmm"
    cross = {tuple(map(float, line[1:9])): list(map(float, line[9:])) for line in lines if line[0] == "csmfmm"}
    total = 63 * value["smf", 1, 1, 2] * value["cl_e", 1, 2, 1]
    assert len(cross) == 16 and cross[0, 1, 1, 1, 1, 1, 2, 1] == pytest.approx([total, 0, 0, 0, 0, 0])
    assert np.loadtxt(tmp_path / "m_gauss.mat")[-1, 2] == pytest.approx(total)
    assert np.loadtxt(tmp_path / "m_SSC.mat").shape == (6, 6)


def test_custom_statistics_are_placed_by_their_sections(write):
    sections = dict.fromkeys(["mmb_a", "mme_b", "mme_a"], "custom")
    lines = write(made_up(dict.fromkeys(sections, SHEAR), (1, 1), sections)[0])
    first = [line[0].replace("_summary_", "") for line in lines[:5]]
    assert first == ["mmEA__mmEA", "mmEA__mmEB", "mmEB__mmEA", "mmEB__mmEB", "mmEA__mmEA"]
    with pytest.raises(OptionError, match=r"rename \[mine\]"):
        write(made_up({"mine": SHEAR}, sections={"mine": "custom"})[0])


def test_two_tabulated_statistics_share_their_blocks_and_lengthen_the_header(write, tmp_path):
    sections = dict.fromkeys(["gm_a", "mme_a", "mme_b"], "custom")
    result, value = made_up(dict.fromkeys(sections, [(1, 1)]), sections=sections)
    block = [line for line in write(result) if line[0].startswith("mmE") and "gm" in line[0]]
    order = [(name, n, m) for name in ("mme_a", "mme_b") for n in (1, 2) for m in (1, 2)]
    assert [line[:3] for line in block] == [
        [f"mmE_summary_{name[-1].upper()}__gm_summary_A", str(n), str(m)] for name, n, m in order
    ]
    wanted = [63 * value[name, 1, 1, n] * value["gm_a", 1, 1, m] for name, n, m in order]
    assert [float(line[9]) for line in block] == pytest.approx(wanted)
    assert (tmp_path / "m.mat").read_text().count("#") == 3 * 2 + 3 + 2
    assert "B__gm" not in names(write(result, unlisted=("gm_summary_A__mmE_summary_B",)))


@pytest.mark.parametrize("fastest", ["scales", "bins"])
def test_the_lines_of_the_stellar_mass_function_have_their_own_labels_and_order(write, fastest):
    """Two samples of stellar mass share one redshift bin. In a cross block, the scale comes before the mass."""
    result, value = made_up({"smf": [(1, 1), (2, 2)], "cl_ggl": [(1, 1), (2, 1)]})
    lines = write(result, lens_redshift_bin=(0, 0), fastest=fastest)
    rows = list(itertools.product((1, 2), repeat=4))
    rows = rows if fastest == "scales" else [(a, b, x, y) for x, y, a, b in rows]
    wanted = {
        "csmfcsmf": [
            [x - 1, y - 1, 1, 1, a, b, a, b, 63 * value["smf", a, a, x] * value["smf", b, b, y]] for a, b, x, y in rows
        ],
        "csmfgm": [
            [x - 1, y - 1, s, s, b, b, 1, 1, 63 * value["cl_ggl", s, 1, x] * value["smf", b, b, y]]
            for s, b, x, y in rows
        ],
    }
    for name, block in wanted.items():
        assert np.array([line[1:10] for line in lines if line[0] == name], float) == pytest.approx(np.array(block))


def test_diagonal_lenses_have_the_sample_of_their_bin(write):
    lines = write(made_up({"gamma_t": GGL})[0], diagonal_lenses=True)
    assert {(line[3], line[4]) == (line[5], line[7]) for line in lines} == {True} and len(lines) == 64


def test_the_reduced_and_binary_matrices(write, tmp_path):
    result, value = made_up(REAL, edges=(1.0, 2.0))
    write(result, matrix="m.npz", reduced={"clustering": ("2-2", "1-1"), "ggl": ("2-1",)})
    order = [
        value["w", 2, 2, 1],
        value["w", 1, 1, 1],
        value["gamma_t", 2, 1, 1],
        *(value["xi_plus", *p, 1] for p in SHEAR),
    ]
    assert np.array_equal(np.load(tmp_path / "m_reduced.npz")["covariance"], 63 * np.outer(order, order))
    assert "xi_plus" in str(np.load(tmp_path / "m.npz")["header"])


def test_linear_bins_have_arithmetic_centres(write):
    assert [line[2] for line in write(made_up({"w": [(1, 1)]}, (10, 20, 30, 40))[0])[:3]] == [
        "1.50e+01",
        "2.50e+01",
        "3.50e+01",
    ]


def test_options_that_would_do_nothing_and_mixed_families_are_refused(write):
    with pytest.raises(OptionError, match="onecovariance_fastest needs onecovariance_list"):
        OutputOptions(onecovariance_matrix="m.mat", onecovariance_fastest="bins")
    with pytest.raises(OptionError, match="cannot hold"):
        write(made_up({"xi_plus": SHEAR, "cosebis_e": SHEAR})[0])


def test_every_term_has_one_place_in_the_split_files():
    assert sorted(itertools.chain(*SPLIT_FILES.values())) == sorted(TERMS)
