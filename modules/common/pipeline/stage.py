"""The base of every stage, and the `setup` and `execute` functions that CosmoSIS calls."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar

from cosmosis.datablock import DataBlock, option_section

from covsis.common.errors import ImpossiblePoint, InputError, Stop, warn
from covsis.common.inputs.understood import Understood
from covsis.common.mpi import abort_all_ranks_at_exit, mpi_rank_and_size
from covsis.common.numerics.threads import small_products
from covsis.common.options import in_section
from covsis.common.pipeline.context import Context, current_context
from covsis.common.pipeline.surveys import within_survey
from covsis.common.progress import patience, watched
from covsis.common.records.report import StageReport


class Stage:
    """A stage validates its input in `__init__`, and turns records into records in `run`.

    `notes` are lines for the closing summary. An `OptionError` raised in either method gets the section's name.
    `was_quick` holds the states of the covariance switch in which the last point took too little time to watch.
    """

    name: ClassVar[str]
    has_small_products = False

    def __init__(self, context: Context, section: str) -> None:
        self.context = context
        self.section = section
        self.notes: dict[str, str] = {}
        self.setup_seconds = 0.0
        self.was_quick: set[bool] = set()

    def run(self, block: DataBlock) -> None:
        raise NotImplementedError

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, Any]:
        """Return the tables that `[save_covariance] ingredients` writes for this stage, by ini section."""
        return {}

    def understood(self, block: DataBlock) -> Understood:
        """Return what this stage made of its inputs at a block's point, for the start of the summary."""
        return Understood()


@contextmanager
def _stopping_on_bad_input(section: str) -> Iterator[None]:
    try:
        with in_section(section):
            yield
    except InputError as error:
        if not isinstance(error.__cause__, ImpossiblePoint):  # A chain in Python may catch this one, and go on.
            abort_all_ranks_at_exit()
        raise Stop(f"covsis error: {error}") from error
    except MemoryError as error:
        abort_all_ranks_at_exit()
        raise Stop(
            f"covsis error: [{section}] ran out of memory. {error} Use fewer scales or coarser maps, or raise the "
            "limit of `ulimit` or of the batch job."
        ) from error


@contextmanager
def _watched_unless_quick(stage: Stage) -> Iterator[None]:
    """A watch costs a thread, which the points of a chain should not pay for."""
    state, start = stage.context.switch.covariance, time.perf_counter()
    with nullcontext() if state in stage.was_quick else _watched(f"[{stage.section}]"):
        yield
    is_quick = time.perf_counter() - start < patience() / 5
    stage.was_quick = stage.was_quick | {state} if is_quick else stage.was_quick - {state}


def _watched(what: str) -> AbstractContextManager[None]:
    return nullcontext() if mpi_rank_and_size()[0] else watched(what)


def entry_points(stage_class: type[Stage]) -> tuple[Callable[[DataBlock], Stage], Callable[[DataBlock, Stage], int]]:
    """CosmoSIS's `setup` and `execute` for a stage."""

    def setup(options: DataBlock) -> Stage:
        start = time.perf_counter()
        section = options["pipeline", "current_module"].lower()
        for key in options.keys(option_section):
            options[key]  # We refuse unknown options ourselves; this stops CosmoSIS from calling the rest unused.
        with _stopping_on_bad_input(section), _watched(f"the set-up of [{section}]"):
            stage = stage_class(current_context().for_next_stage(section), section)
        stage.setup_seconds = time.perf_counter() - start
        return stage

    def execute(block: DataBlock, stage: Stage) -> int:
        start = time.perf_counter()
        with _stopping_on_bad_input(stage.section), small_products(stage.has_small_products):
            try:
                with within_survey(stage.context, stage.name, block), _watched_unless_quick(stage):
                    stage.run(block)
                    seconds = time.perf_counter() - start
                    StageReport(stage.setup_seconds, seconds, tuple(stage.notes.values())).write(block, stage.name)
            except ImpossiblePoint as error:
                if stage.context.samplers == ["test"]:
                    raise InputError(str(error)) from error
                warn(f"this point is rejected. {error}")
                return 1
        return 0

    return setup, execute
