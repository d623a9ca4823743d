import multiprocessing
import threading

import pytest

from covsis.common.numerics.frozen import Choices, held
from covsis.common.numerics.threads import shared_out, side_by_side


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")


def at_once(task):
    """Run a task on two threads, each of which waits for the other."""
    meeting = threading.Barrier(2, timeout=60)
    return shared_out(lambda number: (meeting.wait(), task(number))[1], range(2))


def test_nested_work_comes_back_in_order():
    found = shared_out(lambda a: shared_out(lambda b: 10 * a + b, range(10)), range(7))
    assert sum(found, []) == list(range(70))


def test_a_waiting_caller_helps_with_the_work_within_a_job():
    for waiter in (0, 1):
        assert [0, 1] in at_once(lambda number, waiter=waiter: number == waiter or at_once(abs))


def test_one_thread_is_the_callers(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert set(side_by_side(*[threading.get_ident] * 9)) == {threading.get_ident()}


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_on_either_thread_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        at_once(lambda number: 1 / (number - failing))


def test_a_helper_sees_the_frozen_grids():
    choices = Choices()
    with choices.recording():
        held("grid", "fiducial")
    with choices.frozen():
        assert at_once(lambda _: held("grid", "moved")) == ["fiducial"] * 2


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    at_once(abs)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(at_once, [abs]) == [0, 1]
