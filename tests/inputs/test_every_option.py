"""Every declared option has an effect, or the run says that it has none.

This sweeps one narrow pipeline, in which the most is idle. `make validate-options` sweeps every type of statistic. If a
new option fails here, declare what it `needs`, or give it a change in changes.py that lets it act.
"""

import contextlib
from collections import Counter

import pytest

from covsis.common.inputs.effects import LACKING
from covsis.common.options import declared
from tests.inputs.changes import MASK, write_files
from tests.inputs.sweep import IN_ORDER, option_changes, parameter_changes, run, setting, verdicts


@pytest.fixture(scope="module", autouse=True)
def _among_the_files(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("changes"))
    with contextlib.chdir(folder):
        yield


def test_each_change_alters_the_result_or_draws_a_message():
    base = setting("xi_plus", "gaussian")
    changes = [*option_changes(base), *parameter_changes(base)]
    # Runs on a mask take a second each, and the lenses' options are all judged by their prefix.
    found = verdicts(one for one in changes if MASK not in one[2] and not one[1].startswith(("lens_", "clustering_")))
    assert {label: verdict for label, verdict in found.items() if verdict not in IN_ORDER} == {}
    counts = Counter(found.values())
    assert counts["changed"] > 40 and counts["said"] > 20


def test_options_need_only_features_that_are_known():
    classes = map(type, run(setting("xi_plus", "gaussian")).options.values())
    needs = [need.split("|") for own in classes for _, _, rules in declared(own) for need in rules.needs]
    assert needs and all(set(either) <= LACKING.keys() for either in needs)
