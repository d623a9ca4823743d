"""Find the blocks of code in the README and the manual.

A comment on the line above a block may say how it is tested.

    <!-- not run: REASON -->     It needs something that the tests lack. Its commands and options are still checked.
    <!-- test: +lenses -xi -->   For an ini: the pieces of `surroundings.py` to add to the usual ones, or to leave out.
    <!-- test: afresh -->        For commands: the reader starts again, in an empty folder.
    <!-- test: save NAME -->     For Python: the reader saves the block as this file.
    <!-- test: module STAGE -->  For Python: the block is a CosmoSIS module, which the reader lists after that stage.
"""

import re
import shlex
from dataclasses import dataclass

from tests.support.pipelines import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (test|not run): ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CHECKOUT_COMMANDS = ("make", "pytest", "pip", "conda")
"""These install covsis or run its long checks, so they are only looked up. `make check-install` runs the installers."""


@dataclass(frozen=True)
class Snippet:
    page: str
    line: int
    language: str
    code: str
    words: tuple[str, ...]
    why_not_run: str

    def __str__(self):
        return f"{self.page}:{self.line}"

    @property
    def commands(self):
        """The lines of a block for the shell, each as it is typed."""
        return self.code.replace("\\\n", " ").splitlines()

    @property
    def is_in_notebook(self):
        """`make docs` runs these."""
        return self.page.startswith("tutorials/") and self.language in ("python", "bash")

    @property
    def needs_pipeline(self):
        return not self.why_not_run and (self.language == "ini" or self.words[:1] == ("module",))


def page_name(path):
    return path.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def snippets_of(path):
    text = path.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        kind, remark, language, code = block.groups()
        words, reason = (tuple(remark.split()), "") if kind == "test" else ((), remark or "")
        yield Snippet(page_name(path), text.count("\n", 0, block.start(3)) + 1, language, code, words, reason)


SNIPPETS = [snippet for path in PAGES for snippet in snippets_of(path)]


def words_of(command):
    """The words of a command, without its comment, its variables of the environment and where its output goes."""
    words = shlex.split(command, comments=True)
    while words and re.match(r"\w+=", words[0]):
        del words[0]
    return words[: words.index(">")] if ">" in words else words
