import errno
import os
import subprocess
import sys

import pytest

from covsis.common.errors import InputError
from covsis.common.files import check_targets, staged_file, staged_files


def write_text(target, text, inputs=()):
    with staged_file(target, inputs) as path:
        path.write_text(text, encoding="utf-8")


def test_folders_are_created_and_nothing_else_is_left(tmp_path):
    write_text(tmp_path / "a b/é/new.txt", "text")
    assert [path.read_text() for path in (tmp_path / "a b/é").iterdir()] == ["text"]


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_at_the_second_file_leaves_both_as_they_were(tmp_path, failure, seen):
    for name in "ab":
        (tmp_path / name).write_text("earlier")
    with pytest.raises(seen), staged_files() as staged:
        staged(tmp_path / "a").write_text("later")
        staged(tmp_path / "b").write_text("lat")
        raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "earlier", "b": "earlier"}


def test_a_kill_during_a_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "a").write_text("earlier")
    script = (
        "import os; from covsis.common.files import staged_file\n"
        "with staged_file('a') as path: path.write_text('lat'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    assert (tmp_path / "a").read_text() == "earlier"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_safe_behind_a_link(tmp_path, link):
    (tmp_path / "input").write_text("data")
    link(tmp_path / "input", tmp_path / "alias")
    with pytest.raises(InputError, match="would replace the input"):
        write_text(tmp_path / "alias", "result", [tmp_path / "input"])
    assert (tmp_path / "input").read_text() == "data"


def test_a_link_stays_a_link_and_the_mode_is_kept(tmp_path):
    (tmp_path / "real").write_text("earlier")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "later")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "later"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (["a", "folder/../a"], "written twice"),
        (["folder"], "is a folder"),
        (["file/a"], "is not a folder"),
        (["${UNSET}/a"], "variable that is not set"),
        (["x" * 300], "cannot be used"),
    ],
)
def test_bad_targets_are_refused_in_advance(tmp_path, monkeypatch, targets, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=f"^filename: .*{message}"):
        check_targets("filename", targets, [])
