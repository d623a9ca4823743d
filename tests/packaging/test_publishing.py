"""What PyPI and GitHub are given."""

import re
import tomllib

import pytest
import yaml

from scripts.pypi_readme import for_pypi
from tests.support.pipelines import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
README = (ROOT / "README.md").read_text()
REPOSITORY = "https://example.org/owner/covsis"


def targets(text):
    return re.findall(r"\]\(([^)#][^)]*)\)", re.sub(r"```.*?```", "", text, flags=re.DOTALL))


@pytest.mark.parametrize(
    ("link", "linked", "unlinked"),
    [
        ("[a\npage](docs/a.md#b)", f"[a\npage]({REPOSITORY}/blob/v1/docs/a.md#b)", "a\npage (`docs/a.md`)"),
        ("[`[terms]`](a.md)", f"[`[terms]`]({REPOSITORY}/blob/v1/a.md)", "`[terms]` (`a.md`)"),
        ("![plot](a.png)", f"![plot]({REPOSITORY}/raw/v1/a.png)", "plot (`a.png`)"),
    ],
)
def test_a_link_to_a_file_leads_to_the_repository_or_names_the_file(link, linked, unlinked):
    assert for_pypi(link, REPOSITORY + "/", "v1") == linked
    assert for_pypi(link) == unlinked


def test_other_links_and_code_stay_as_they_are():
    text = "[a](https://example.org/a) [b](#limits)\n```python\nfunctions[0](x)\n```\n"
    assert for_pypi(text, REPOSITORY) == for_pypi(text) == text


def test_every_link_of_the_readme_works_on_pypi():
    assert all(target.startswith("https://") for target in targets(for_pypi(README)))
    links = targets(for_pypi(README, REPOSITORY))
    files = [link.partition("/HEAD/")[2].partition("#")[0] for link in links if link.startswith(REPOSITORY)]
    assert len(links) == len(targets(README)) and all(link.startswith("https://") for link in links)
    assert files and all((ROOT / name).exists() for name in files)


def test_each_package_that_a_user_installs_has_a_lower_bound():
    extras = [names for extra, names in PROJECT["optional-dependencies"].items() if extra not in ("test", "docs")]
    assert not [name for names in (PROJECT["dependencies"], *extras) for name in names if ">=" not in name]


def test_the_workflow_runs_ci_on_each_python_that_the_package_names():
    job = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"]["check"]
    named = [line.rpartition(" ")[2] for line in PROJECT["classifiers"] if ":: Python ::" in line]
    assert job["strategy"]["matrix"]["python"] == named and {"run": ".ci/run"} in job["steps"]
