"""The survey's maps as files: each is read once, and all are brought to one coordinate system."""

from pathlib import Path

import numpy as np

from covsis.common.errors import InputError, OptionError, warn
from covsis.formats.healpix import MaskMap, in_frame, read_mask_map, read_weight_map


class MapFiles:
    """Files with equal maps give the very same object. `frame` is that of the first map that names one."""

    def __init__(self) -> None:
        self.frame = ""
        self._by_path: dict[tuple[Path, bool], MaskMap] = {}
        self._rotations: dict[tuple[MaskMap, str], MaskMap] = {}
        self._foreign: list[str] = []
        self._unlabelled: list[str] = []

    def read(self, name: str, path: Path) -> MaskMap:
        """Return the map in a file that the option `name` gives, in the file's own coordinates."""
        is_mask = name.endswith("mask")
        key = path.resolve(), is_mask
        if key not in self._by_path:
            found = read_mask_map(path) if is_mask else read_weight_map(path)
            self.frame = self.frame or found.frame
            if not found.frame:
                self._unlabelled.append(f"{name} ({path})")
            elif found.frame != self.frame:
                self._foreign.append(f"{path} from {found.frame}")
            self._by_path[key] = next((known for known in self._by_path.values() if _equal(known, found)), found)
        return self._by_path[key]

    def rotated(self, sky_map: MaskMap, frame: str = "") -> MaskMap:
        """Return a map in the coordinates `frame`. Where this or the map's own is not named, it is the survey's."""
        own, frame = sky_map.frame or self.frame, frame or self.frame
        if own == frame:
            return sky_map
        if (sky_map, frame) not in self._rotations:
            try:
                self._rotations[sky_map, frame] = in_frame(MaskMap(sky_map.values, own), frame)
            except InputError as error:
                raise OptionError(f"Bringing {', '.join(self._foreign)} to {self.frame} coordinates: {error}") from None
        return self._rotations[sky_map, frame]

    def warn_of_unlabelled(self) -> None:
        if self.frame and self._unlabelled:
            warn(
                f"There is no COORDSYS in {', '.join(self._unlabelled)}. Such a map must be in {self.frame} "
                "coordinates, as the first map that has one is."
            )

    @property
    def note(self) -> str:
        if not self._foreign:
            return ""
        return f"These maps were rotated to {self.frame} coordinates: {', '.join(self._foreign)}."


def _equal(first: MaskMap, second: MaskMap) -> bool:
    return (first.frame, first.area) == (second.frame, second.area) and np.array_equal(first.values, second.values)
