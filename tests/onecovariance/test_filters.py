"""Tabulated filters in OneCovariance's conventions, against the statistics that they stand for."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import jv

from covsis.common.arrays import ARCMIN
from covsis.common.errors import InputError
from tests.onecovariance.configurations import TABLES, THETA, UNBIASED, report, run, run_converted, translated
from tests.support.tolerance import near

ELL = np.geomspace(1, 3e4, 2500)
ARBITRARY = {"arbitrary_summary": {"do_arbitrary_obs": True}, TABLES: {"arb_summary_directory": "in/"}}
CLUSTERING = {"observables": {"cosmic_shear": False, "ggl": False}}


def save(name, *columns):
    Path("in", name).parent.mkdir(exist_ok=True)
    np.savetxt(f"in/{name}", np.transpose(columns))


def transform(order, low, high, profile):
    """Return Int theta dtheta R J(l theta) by brute force, for limits and a profile in arcmin."""
    x, weight = np.polynomial.legendre.leggauss(200)
    theta = (low + high + (high - low) * x) / 2
    return jv(order, np.outer(ELL, theta * ARCMIN)) @ (theta * weight * profile(theta)) * (high - low) / 2 * ARCMIN**2


def files(**patterns):
    return {TABLES: {f"arb_{key}_file": f"{name}_?.txt" for key, name in patterns.items()}}


def test_the_tables_of_correlation_functions_are_those_functions():
    """Each R is 1 / (sqrt(2) theta dtheta) on a grid that misses the edges, whatever the function."""
    edges, theta = np.geomspace(5, 50, 3), np.geomspace(4, 60, 150)
    for number, (low, high) in enumerate(zip(edges, edges[1:], strict=False), 1):
        save(f"a/r_{number}.txt", theta, (theta > low) * (theta < high) / (2**0.5 * theta * (high - low) * ARCMIN**2))
        for order in (0, 2, 4):
            mean = transform(order, low, high, np.ones_like) * 2 / ((high**2 - low**2) * ARCMIN**2)
            save(f"b/w{order}_{number}.txt", np.log(ELL), mean)
    names = {f"real_filter_{slot}": "a/r" for slot in ("gg", "gm", "mm_p", "mm_m")}
    names |= {f"fourier_filter_{slot}": f"b/w{order}" for slot, order in {"gg": 0, "gm": 2, "mmE": 0, "mmB": 4}.items()}
    tabulated, binned = run(UNBIASED, ARBITRARY, files(**names)), run(UNBIASED)
    assert list(tabulated)[-2] == "mmE_summary_A__mmB_summary_A"
    for ours, wanted in zip(tabulated.values(), binned.values(), strict=True):
        assert ours[:, 2:] == near(wanted[:, 2:], rel=1e-3) and set(ours[:, 0]) == {1, 2}


def test_filters_that_disagree_give_the_noise_from_r_and_the_rest_from_w():
    def bump(theta):
        return 1e4 * np.sin(np.pi * (theta - 5) / 45) ** 2

    theta = np.linspace(5, 50, 200)
    save("r_1.txt", theta, bump(theta))
    changes = UNBIASED, CLUSTERING, ARBITRARY, files(fourier_filter_gg="w", real_filter_gg="r")
    found = []
    for factor in (1, 2):
        save("w_1.txt", ELL, factor * transform(0, 5, 50, bump) * (ELL < 1e4))
        found.append(run(*changes)["gg_summary_A__gg_summary_A"][0, 9:12])
        assert ("contradict" in report(*changes)) == (factor == 2)
    assert found[1] == near(found[0] * [4, 4, 1], rel=2e-3)
    # The warning's two ways on.
    text = Path("run/pipeline.ini").read_text()
    for dropped, added, factor in (("w", "", 1), ("r", "extrapolation = zero", 4)):
        Path("run/pipeline.ini").write_text(re.sub(rf"(?m)^{dropped} = .*", "", text).replace("apart = T", added))
        assert run_converted()["gg_summary_A__gg_summary_A"][0, 9:12] == near(found[0] * factor, rel=2e-3)


def test_real_space_files_in_the_wrong_order_are_put_right():
    theta = np.linspace(5, 50, 9)
    save("plus_1.txt", theta, 1e4 + 0 * theta)
    save("minus_1.txt", theta, 100 * theta)
    save("w_1.txt", ELL, transform(0, 5, 50, lambda t: 1e4) + transform(4, 5, 50, lambda t: 100 * t))
    right = files(fourier_filter_mmE="w", real_filter_mm_p="plus", real_filter_mm_m="minus")
    swapped = files(fourier_filter_mmE="w", real_filter_mm_p="minus", real_filter_mm_m="plus")
    assert translated(ARBITRARY, swapped) == translated(ARBITRARY, right) and "swapped" in report(ARBITRARY, swapped)


def test_a_fourier_and_a_real_file_with_each_others_names_are_put_right():
    theta = np.linspace(5, 50, 9)
    save("r_1.txt", theta, 100 * theta)
    save("w_1.txt", ELL, transform(0, 5, 50, lambda t: 100 * t))
    right, swapped = (files(fourier_filter_gg=w, real_filter_gg=r) for w, r in ("wr", "rw"))
    changes = UNBIASED, CLUSTERING, ARBITRARY
    assert translated(*changes, swapped) == translated(*changes, right) and "swapped" in report(*changes, swapped)


def test_every_pattern_without_files_is_named():
    with pytest.raises(InputError, match=r"(?s)matches\s+a/w_\?.txt.*matches\s+r_\?.txt"):
        translated(UNBIASED, CLUSTERING, ARBITRARY, files(fourier_filter_gg="a/w", real_filter_gg="r"))


def test_listed_angles_and_the_dimensionless_basis():
    listed = translated({THETA: {"theta_type": "list", "theta_list": "1, 2, 7"}})["shear"]
    modes = {"En_modes": 2, "theta_min": 5, "theta_max": 50, "dimensionless_cosebi": True}
    basis = translated({"observables": {"est_shear": "cosebi"}, "covCOSEBI settings": modes})["shear"]
    assert (listed["theta_edges"], basis["dimensionless"]) == ("1.0 2.0 7.0", "T")
