"""The memory that a run may use."""

import subprocess
import sys

import pytest

from covsis.common.errors import InputError
from covsis.common.numerics.memory import cgroup_limits
from covsis.filters.checks import require_memory


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_left_under_ulimit_can_be_had_and_no_more(kind):
    script = f"""
import mmap, resource
from covsis.common.numerics.memory import machine_memory
resource.setrlimit(resource.{kind}, (2**28, 2**28))
left = machine_memory()
mmap.mmap(-1, left - 2**22, flags=mmap.MAP_PRIVATE).close()
try:
    mmap.mmap(-1, left + 2**22, flags=mmap.MAP_PRIVATE)
except OSError:
    print("refused")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "refused\n" or sys.platform != "linux", done.stderr


@pytest.mark.parametrize(
    ("line", "folder", "name", "unlimited"),
    [("0::", "", "memory.max", "max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes", str(2**63))],
)
def test_the_limit_of_a_batch_job_is_found_above_its_step(tmp_path, line, folder, name, unlimited):
    (tmp_path / "cgroup").write_text(f"7:pids:/other\n{line}/slurm/job_1/step_0\n")
    (step := tmp_path / folder / "slurm/job_1/step_0").mkdir(parents=True)
    (step / name).write_text(f"{unlimited}\n")
    (step.parent / name).write_text("4000\n")
    assert min(cgroup_limits(tmp_path / "cgroup", tmp_path)) == 4000
    assert cgroup_limits(tmp_path / "absent", tmp_path / "absent") == []


@pytest.mark.parametrize(("rows", "filters", "helps"), [(12_000, 20, True), (30_000, 20, False), (20_000, 3000, False)])
def test_split_terms_is_advised_just_where_it_helps(monkeypatch, rows, filters, helps):
    monkeypatch.setattr("covsis.filters.checks.machine_memory", lambda: 8 * 2**30)
    with pytest.raises(InputError) as refusal:
        require_memory(rows, 7, filters, 120)
    assert ("split_terms" in str(refusal.value)) == helps
    if helps:
        require_memory(rows, 1, filters, 120)


def test_many_filters_on_one_pair_need_little_memory(monkeypatch):
    monkeypatch.setattr("covsis.filters.checks.machine_memory", lambda: 2**30)
    require_memory(2000, 4, 2000, 120)
    with pytest.raises(InputError, match="4000 filters"):
        require_memory(4000, 4, 4000, 120)
