"""A cache for CosmoSIS's fast/slow hook that splits the pipeline at many places, not at one.

A step in one parameter then starts at the first module that reads it. CosmoSIS's own cache has a single split, so
either the photo-z shifts repeat the Boltzmann solve, or the shear calibration repeats the projection.
"""

from collections import deque
from collections.abc import Sequence

from covsis.common.pipeline.cosmosis_compat import DataBlock

Key = tuple[str, str]
KEPT_RUNS = 2
"""A fit needs its best point, after one trial step that failed."""


def first_readers(block: DataBlock, parameters: Sequence[Key], modules: int) -> dict[Key, int]:
    """Return the number of the first module that read each parameter, by the log of a run of all the `modules`.

    A parameter that none has read gets the number after the last.
    """
    log = [block.get_log_entry(number) for number in range(block.get_log_count())]
    # The last mark is that of the results.
    starts = [number for number, entry in enumerate(log) if entry[0] == "MODULE-START"][-modules - 1 :]
    first = dict.fromkeys(parameters, modules)
    for module in reversed(range(modules)):
        for kind, section, name, _ in log[starts[module] : starts[module + 1]]:
            if kind == "READ-OK" and (key := (section.lower(), name.lower())) in first:
                first[key] = module
    return first


class Checkpoints:
    """This keeps the datablock as it was before each module in `starts`, which gives the first to need a parameter."""

    def __init__(self, starts: dict[Key, int], last: int) -> None:
        """No run is to start after the module `last`."""
        self.starts = {key: min(start, last) for key, start in starts.items()}
        self.last, self.places = last, {*self.starts.values(), last} - {0}
        self.runs: deque[tuple[dict[Key, float], dict[int, DataBlock]]] = deque(maxlen=KEPT_RUNS)

    def start_pipeline(self, block: DataBlock) -> int:
        """Fill a new block with the results that are still valid, and return the first module to run."""
        point = {key: block[key] for key in self.starts}
        start, saved = 0, None
        for earlier, blocks in self.runs:
            place = min((self.starts[key] for key in point if point[key] != earlier[key]), default=self.last)
            if place > start and place in blocks:
                start, saved = place, blocks[place]
        if saved is None:
            self.runs.append((point, {}))
            return 0
        for key in saved.keys():  # noqa: SIM118 (a datablock is no dictionary)
            if self.starts.get(key, 0) < start:
                block[key] = saved[key]
        return start

    def next_module_results(self, module: int, block: DataBlock) -> None:
        """CosmoSIS calls this after each module of a run that began with the first."""
        if module + 1 in self.places:
            self.runs[-1][1][module + 1] = block.clone()
