"""The package keeps to its rules, and each rule does notice a breach."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from tests.architecture import rules
from tests.architecture.sources import STAGES, Source, sources

MOST_FILES = 14
"""About a dozen, not counting __init__.py."""
BREACHES = {
    rules.imports_of_cosmosis: Source("terms/a.py", "def f():\n    from cosmosis.datablock import DataBlock"),
    rules.imports_of_other_stages: Source("terms/a.py", "from ..survey import options"),
    rules.upward_imports: Source("common/a.py", "from covsis import formats"),
    rules.reads_of_other_options: Source("output/covsis_output.py", "self.context.options['survey']"),
    rules.calls_of_other_modules: Source("output/covsis_output.py", "module.data.saved(block)"),
    rules.private_names_of_cosmosis: Source("api.py", "block._delete_section('a')"),
    rules.loops_that_end_in_raise: Source("api.py", "for name in unknown:\n    raise ValueError(name)"),
}


@pytest.mark.parametrize("rule", BREACHES, ids=lambda rule: rule.__name__)
def test_the_package_has_no(rule):
    assert rule(BREACHES[rule]), "The rule misses the breach that was planted for it."
    assert {source.path: found for source in sources() if (found := rule(source))} == {}


def test_the_rules_know_every_stage_and_name_only_files_that_exist():
    assert {source.folder for source in sources() if Path(source.path).name.startswith("covsis_")} == set(STAGES)
    assert {source.path for source in sources()} >= rules.READ_THE_WHOLE_INI


def test_no_class_name_is_used_twice():
    counts = Counter(node.name for source in sources() for node in source.nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_folder_has_about_a_dozen_files_at_most():
    counts = Counter(str(Path(source.path).parent) for source in sources() if not source.path.endswith("__init__.py"))
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}
