"""Run the commands and snippets of the README and the manual as they are printed. None may fail or give a warning.

`make validate-manual` runs every page. `ARGS="hod survey:8"` runs one page, and the block on one line of another.
`make docs` runs the notebooks.

The reader of a page starts in an empty folder, and follows its commands and its Python from top to bottom. A block of
an ini is added to a small pipeline, which then runs. Files that the text takes to be the reader's own are made first.
"""

import contextlib
import io
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from cosmosis import run_cosmosis
from cosmosis.runtime import logs

from tests.manual.files import Unavailable, provide
from tests.manual.snippets import CHECKOUT_COMMANDS, SNIPPETS, words_of
from tests.manual.surroundings import write_pipeline
from tests.support.pipelines import ROOT

WARNING = re.compile(r"^.*(covsis warning|\w+Warning:|WARNING).*$", re.MULTILINE)
MPI_ANYWHERE = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


class Reader:
    """Someone who follows one page. `folder` is where the page has put them, and `names` what their Python holds."""

    def __init__(self, home):
        self.home, self.folder, self.names = home, home, {}

    def type_in(self, snippet):
        commands = [one for one in snippet.commands if one.startswith("make run") or not is_for_checkout(one)]
        if not commands:
            raise Unavailable("it installs covsis, or runs a long check of the checkout")
        if "afresh" in snippet.words:
            self.folder = Path(tempfile.mkdtemp(dir=self.home))
        for command in commands:
            if words_of(command)[0] == "cd":
                self.folder = (self.folder / words_of(command)[1]).resolve(strict=True)
                continue
            with contextlib.chdir(ROOT if is_for_checkout(command) else self.folder):
                provide(" ".join(words_of(command)))
                done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            print(done.stdout)
            done.check_returncode()

    def run_python(self, snippet):
        with contextlib.chdir(self.folder):
            if snippet.words[:1] == ("save",):
                Path(snippet.words[1]).write_text(snippet.code, encoding="utf-8")
            provide(snippet.code)
            exec(compile(snippet.code, str(snippet), "exec"), self.names)

    def run_pipeline(self, snippet):
        """It runs in a copy of the reader's folder, so that the rest of the page finds that as it was."""
        with tempfile.TemporaryDirectory() as copy, contextlib.chdir(copy):
            shutil.copytree(self.folder, copy, dirs_exist_ok=True)
            write_pipeline(snippet)
            assert run_cosmosis("pipeline.ini") == 0

    def follow(self, snippet):
        """Return what went wrong, or else nothing."""
        if snippet.why_not_run:
            raise Unavailable(snippet.why_not_run)
        by_language = {"sh": self.type_in, "python": self.run_python}
        act = self.run_pipeline if snippet.needs_pipeline else by_language[snippet.language]
        printed = io.StringIO()
        logs.handler.setStream(printed)
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), warnings.catch_warnings():
            try:
                act(snippet)
            except Unavailable:
                raise
            except (Exception, SystemExit):
                return printed.getvalue()[-600:] + traceback.format_exc(limit=-1)
        return "\n".join(found[0] for found in WARNING.finditer(printed.getvalue()))


def is_for_checkout(command):
    return words_of(command)[0] in CHECKOUT_COMMANDS


def main(chosen):
    os.environ.update(MPI_ANYWHERE, COVSIS_PROGRESS="0", MPLBACKEND="Agg")
    wanted = [one for one in SNIPPETS if not chosen or {one.page, str(one)} & set(chosen)]
    wanted = [one for one in wanted if one.language != "text" and not one.is_in_notebook]
    outcomes = []
    for _, of_page in itertools.groupby(wanted, key=lambda snippet: snippet.page):
        with tempfile.TemporaryDirectory() as home:
            reader = Reader(Path(home))
            for snippet in of_page:
                try:
                    remark = reader.follow(snippet)
                    outcomes.append("FAILED" if remark else "passed")
                except Unavailable as reason:
                    remark = str(reason)
                    outcomes.append("not run")
                print(f"{snippet!s:36} {snippet.language:7} {outcomes[-1]:8} {remark}", flush=True)
    print(", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in ("passed", "FAILED", "not run")))
    return int("FAILED" in outcomes or not outcomes)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
