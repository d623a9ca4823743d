"""A footprint for each bin, against runs in which all bins have one footprint, and against closed forms."""

import numpy as np
import pytest

from covsis.common.arrays import DEG2
from covsis.common.errors import Stop
from covsis.common.physics.sphere import cap_radius
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints, PairCounts
from covsis.survey.options import SurveyOptions
from tests.galaxies.surveys import BIAS, CSMF, LENSES, SMF, SOURCES, THREE_BY_TWO, covariance, largest_error, rows
from tests.survey.helpers import refusal, saved, stage, survey
from tests.survey.test_masks import CAP_AREA, cap, cap_overlap, written

BY_AREA = ("sva", "mix", "sn", "ng")
FAST = {"area": None, "accuracy": "fast"}


def three_by_two(footprints, statistic=THREE_BY_TWO, **changes):
    changes = {"halo_model": {"galaxies": "linear_bias"}, "terms": {"mask_coupling": "none"}} | changes
    return covariance({"s": statistic}, SOURCES | LENSES | FAST | footprints, BIAS, **changes)


def assert_same_block(got, wanted, chosen, tolerance=1e-9):
    """The window of the super-sample term is sampled on a grid that follows the smallest footprint."""
    for term in got.terms:
        block = np.ix_(chosen, chosen)
        assert largest_error(got.terms[term][block], wanted.terms[term][block]) < (2e-3 if term == "ssc" else tolerance)


def test_nested_caps_give_each_pair_its_smaller_area():
    found = three_by_two({"source_area": "1000 800", "lens_area": "900 450"})
    whole = three_by_two({"area": 450})
    source, lens = np.array([1000, 800]), np.array([900, 450])
    first = np.where(found.type == "xi_plus", source[found.bin1 - 1], lens[found.bin1 - 1])
    area = np.minimum(first, np.where(found.type == "w", lens[found.bin2 - 1], source[found.bin2 - 1]))
    for term in BY_AREA:
        expected = whole.terms[term] * 450 / np.maximum(area[:, None], area)
        assert largest_error(found.terms[term], expected) < 1e-9
    assert_same_block(found, whole, np.flatnonzero(area == 450))
    assert_same_block(found, three_by_two({"area": 800}), np.flatnonzero(area == 800))


def test_each_lens_mask_gives_the_blocks_of_its_own_run(tmp_path):
    source, one, two = (written(tmp_path / f"{n}.fits", cap(16, 0.4, n / 5)) for n in range(3))
    found = three_by_two({"source_mask": source, "lens_mask": f"{one} {two}"})
    for number, mask in enumerate((one, two), 1):
        own = (found.type == "xi_plus") | (found.bin1 == number) & ((found.type != "w") | (found.bin2 == number))
        assert_same_block(found, three_by_two({"source_mask": source, "lens_mask": mask}), np.flatnonzero(own))


def test_the_overlaps_of_masks_and_the_pairs_across_them(tmp_path):
    masks = [written(tmp_path / f"{n}.fits", cap(32, longitude=0.3 * n)) for n in range(2)]
    block = survey(LENSES, FAST, {"lens_mask": " ".join(map(str, masks))})
    footprints = Footprints.read(block)
    common = cap_overlap(0.3)
    np.testing.assert_allclose(footprints.area[footprints.of_pair], [[CAP_AREA, common], [common, CAP_AREA]], rtol=0.02)
    assert footprints.area[LENS] == pytest.approx(2 * CAP_AREA - common, rel=0.02)
    np.testing.assert_allclose(footprints.mask_power.sum(axis=-1), footprints.shared_area, rtol=0.05)
    # Every galaxy of one bin makes a pair with every galaxy of the other, at some angle.
    (cross,) = (ratio for ratio in PairCounts.read(block).ratios if (ratio.bin1, ratio.bin2) == (1, 2))
    pairs = footprints.area[footprints.of_pair[0, 1]] * np.pi * np.diff(cross.edges**2) @ cross.ratio
    assert pairs == pytest.approx(footprints.area[footprints.of_pair.diagonal()].prod(), rel=3e-3)


def test_offset_caps_of_each_bin_overlap_as_their_maps_do(tmp_path):
    areas = np.array([3000, 1500, 2500, 900])
    options = {"source_area": "3000 1500", "lens_area": "2500 900", "overlap_area": 1400}
    caps = Footprints.read(survey(SOURCES, LENSES, options))
    np.testing.assert_allclose(caps.area[:3] / DEG2, [3000, 2500, 1400])
    places = zip(cap_radius(areas * DEG2), caps.cap_centre[caps.of_pair.diagonal()], strict=True)
    maps = np.array([cap(128, radius, centre) for radius, centre in places])
    counted = 4 * np.pi * np.einsum("ip,jp,mp,np->ijmn", *[maps[:, maps.any(axis=0)]] * 4) / maps.shape[1]
    shared = caps.shared_area[caps.of_pair[:, :, None, None], caps.of_pair]
    np.testing.assert_allclose(shared, counted, atol=5 * DEG2)


def test_the_stellar_mass_function_of_each_bin_has_its_own_volume():
    def run(lens_area):
        options = (
            LENSES | FAST | {"lens_area": lens_area, "lens_stellar_mass_edges": "10.3 11", "lens_n_eff": "0.01 0.02"}
        )
        sections = {"smf": SMF, "s": THREE_BY_TWO | {"types": "w", "pairs": "auto"}}
        return covariance(sections, options, {"hod_parameters": CSMF}, halo_model={"galaxies": "csmf"})

    found, half = run("1000 500"), run(500)
    np.testing.assert_allclose(found.signal, half.signal, rtol=1e-12)
    area = np.array([1000, 500])[found.bin1 - 1]
    for term in ("sva", "sn", "ng"):
        expected = half.terms[term] * 500 / np.maximum(area[:, None], area)
        scale = np.sqrt(np.outer(half.total.diagonal(), half.total.diagonal()))
        np.testing.assert_allclose(found.terms[term] / scale, expected / scale, atol=1e-9)
    for number, alone in ((1, run(1000)), (2, half)):
        own = np.ix_(found.bin1 == number, found.bin1 == number)
        assert largest_error(found.ssc[own], alone.ssc[own]) < 2e-3


def test_a_further_tracer_covers_all_footprints_of_its_family():
    footprints = Footprints.read(survey(SOURCES, LENSES, {"source_area": "700 300", "lens_area": "200 900"}))
    of_pair, area = footprints.of_tracers((3, 3)), np.array([700, 300, 700, 200, 900, 900])
    np.testing.assert_allclose(footprints.area[of_pair] / DEG2, np.minimum(area[:, None], area))
    assert (of_pair[2, 2], of_pair[5, 5], of_pair[5, 2]) == (SOURCE, LENS, OVERLAP)


def test_disjoint_bins_cannot_be_paired(tmp_path):
    one, two = (written(tmp_path / f"{n}.fits", cap(8, 0.4, 2 * n)) for n in range(2))
    masks, w = {"source_mask": one, "lens_mask": f"{one} {two}"}, THREE_BY_TWO | {"types": "w"}
    with pytest.raises(Stop, match=r"gamma_t needs the pair\(s\) of bins 2-1 2-2, .* `pairs`"):
        three_by_two(masks)
    found = three_by_two(masks, w | {"pairs": "auto"})
    between = np.ix_(rows(found, "w", (1, 1)), rows(found, "w", (2, 2)))
    assert not any(found.terms[term][between].any() for term in BY_AREA)


def test_measured_pairs_are_compared_with_the_area_of_their_own_pair(tmp_path):
    edges = np.geomspace(1, 100, 6)
    for number, (area, density) in enumerate([(1000, 0.2), (400, 0.4)], 1):
        counts = 0.9 * np.pi * np.diff(edges**2) * area * 3600 * density**2
        saved(tmp_path / f"w_{number}.txt", np.sqrt(edges[1:] * edges[:-1]), counts)
    block = survey(LENSES, {"lens_area": "1000 400", "clustering_pair_counts": tmp_path / "w_{i}.txt"})
    np.testing.assert_allclose([ratio.ratio for ratio in PairCounts.read(block).ratios], 0.9)


def test_one_value_or_one_for_each_bin(tmp_path):
    path = written(tmp_path / "it's my mask.fits", cap(8))
    for text in (path, f'"{path}" "{path}"'):
        assert stage(LENSES, {"lens_mask": text}).footprints.of_pair is None
    assert SurveyOptions(source_area=100.0).source_area == SurveyOptions(source_area=(100.0,)).source_area == 100
    assert "lens_area has 3 values, but there are 2 lens bin(s)" in refusal(LENSES, {"lens_area": "1 2 3"})
    stated = {"lens_mask": f'"{path}" {written(tmp_path / "b.fits", cap(8, 0.8))}', "area": 41253 * cap(8).mean()}
    assert "for lens sample 2, but the mask gives" in refusal(LENSES, stated)
    cut = {"lens_stellar_mass_edges": "10 10.5 11", "lens_n_eff": "1 1 1 1", "lens_area": "100 50"}
    footprints = stage(LENSES, cut).footprints
    np.testing.assert_allclose(footprints.area[footprints.of_pair.diagonal()] / DEG2, [100, 100, 50, 50])
