"""The quick checks of the manual's commands and snippets. `make validate-manual` and `make docs` run them in full."""

import ast
import pkgutil
import re

import pytest
from cosmosis.runtime import Inifile, LikelihoodPipeline

import covsis
from covsis.cli.installed import examples
from covsis.cli.main import COMMANDS, build_parser
from tests.manual.files import Unavailable
from tests.manual.snippets import PAGES, SNIPPETS, page_name, words_of
from tests.manual.surroundings import sections_in, write_pipeline
from tests.released.options_page import documented_options
from tests.support.pipelines import ROOT, STAGES

SECTIONS = (*STAGES.split(), "likelihood", "save_covariance", "iterate_covariance")
TEXTS = {page_name(path): path.read_text(encoding="utf-8") for path in [*PAGES, ROOT / "CONTRIBUTING.md"]}
INLINE = [
    (page, " ".join(code.split()))
    for page, text in TEXTS.items()
    for code in re.findall(r"`([^`]+)`", re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL))
]
SLOW_TO_SET_UP = re.compile(r"mask|%include|my_hod\.py")
"""Masks take seconds, and the other two need what an earlier block of the page has made."""


def has_target(target):
    targets = re.findall(r"^([a-z0-9-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    family, _, name = target.partition("-")
    folder = {"validate": "validation", "benchmark": "benchmarks"}.get(family)
    return target in targets or bool(folder and name and has_module(f"tests.{folder}.{name.replace('-', '_')}"))


def has_module(name):
    path = ROOT / name.replace(".", "/")
    return path.with_suffix(".py").is_file() or (path / "__main__.py").is_file()


def names_what_exists(words):
    """Whether the target, example, module or test that a command names is there."""
    match words:
        case ["make", target, *_]:
            return has_target(target)
        case ["covsis", "init", example, *_] if not example.isupper():
            return example in examples()
        case ["covsis", command, *_] if command.isalpha():
            return command in COMMANDS
        case ["python", "-m", module, *_] if module.startswith("tests."):
            return has_module(module)
        case ["pytest" | "python" | "cosmosis", *rest] | [*rest] if rest:
            paths = [word.partition("::")[0] for word in rest if re.match(r"(tests|modules|pipelines|examples)/", word)]
            return all((ROOT / path).exists() for path in paths if not re.search("[<*]", path))
    return True


def test_every_block_is_in_a_language_that_is_run_or_is_printed_output():
    for snippet in SNIPPETS:
        assert snippet.is_in_notebook or snippet.language in ("sh", "ini", "python", "text"), str(snippet)
    assert sum(text.count("\n```") for text in TEXTS.values()) == 2 * len(SNIPPETS)
    assert sum(len(re.findall("<!-- (?:test|not run):", text)) for text in TEXTS.values()) == sum(
        bool(snippet.words or snippet.why_not_run) for snippet in SNIPPETS
    )


def test_every_command_in_a_block_can_be_parsed_and_names_what_exists():
    for snippet in [snippet for snippet in SNIPPETS if snippet.language in ("sh", "bash")]:
        for words in map(words_of, snippet.commands):
            if words[0] == "covsis":
                build_parser(words[1]).parse_args(words[1:])
            assert snippet.why_not_run or names_what_exists(words), f"{snippet}: {words}"


def test_every_command_and_path_in_the_text_names_what_exists():
    assert not names_what_exists(["make", "validate-nothing"]) and not names_what_exists(["tests/nothing.py"])
    library = "examples/lsst_forecast"
    assert [(page, code) for page, code in INLINE if library not in code and not names_what_exists(code.split())] == []


def test_every_option_that_is_named_with_its_section_exists():
    known = documented_options(TEXTS["options"])
    named = [(page, *found.groups()) for page, code in INLINE if (found := re.match(r"\[(\w+)\] (\w+)", code))]
    for snippet in [snippet for snippet in SNIPPETS if snippet.language == "ini"]:
        named += [(str(snippet), name, key) for name, own in sections_in(snippet.code).items() for key in own]

    def exists(section, key):
        families = tuple(name.removesuffix("...") for name in known[section] if name.endswith("..."))
        return key in known[section] or key in ("file", "accuracy") or key.startswith(families)

    assert len(named) > 100 and not exists("survey", "arae")
    assert [entry for entry in named if entry[1] in SECTIONS and not exists(*entry[1:])] == []


def test_every_block_of_python_compiles_and_every_name_of_covsis_exists():
    names = {code.partition("(")[0] for _, code in INLINE if re.match(r"covsis(\.\w+)+($|\()", code)}
    for snippet in [snippet for snippet in SNIPPETS if snippet.language == "python" and snippet.code[0] != "%"]:
        for node in ast.walk(ast.parse(snippet.code, str(snippet))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("covsis"):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert "covsis.survey.options.SurveyOptions" in names
    for name in names:
        assert pkgutil.resolve_name(name) is not None


@pytest.mark.parametrize(
    "snippet", [one for one in SNIPPETS if one.needs_pipeline and not SLOW_TO_SET_UP.search(one.code)], ids=str
)
def test_a_pipeline_with_the_snippet_is_set_up_without_a_warning(snippet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    try:
        write_pipeline(snippet)
    except Unavailable as reason:
        pytest.skip(str(reason))
    assert LikelihoodPipeline(Inifile("pipeline.ini")).modules
    assert capsys.readouterr().err == ""


def test_the_api_reference_has_every_public_name():
    listed = set(re.findall(r"^::: covsis\.(\w+)$", TEXTS["api"], re.MULTILINE))
    assert listed == set(covsis.__all__)


def test_the_nav_has_every_page_and_the_readme_leads_to_each():
    nav = re.findall(r"([\w/-]+)\.md$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    pages = {page_name(path) for path in PAGES} - {"README"}
    assert sorted(nav) == sorted(pages | {"index"})
    assert pages <= set(re.findall(r"\(docs/([\w/-]+)\.md", TEXTS["README"]))


def test_every_page_that_the_code_names_exists():
    sources = [path for folder in ("modules", "pipelines", "examples") for path in (ROOT / folder).rglob("*")]
    texts = [path.read_text(encoding="utf-8") for path in sources if path.suffix in (".py", ".ini", ".yaml")]
    named = {name for text in texts for name in re.findall(r"docs/([\w/-]+)\.md", text)}
    assert named and named <= set(TEXTS)
