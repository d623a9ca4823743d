"""The figure on which every plot is drawn. Importing this file loads Matplotlib, which is slow."""

import io
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


class Plot(Figure):
    """A Matplotlib figure that shows itself in a notebook, even if pyplot has never been imported."""

    def write_png(self, target: Path | IO[bytes], dpi: float | None = None) -> None:
        with matplotlib.rc_context(STYLE):
            self.savefig(target, format="png", dpi=dpi or self.dpi, pil_kwargs={"compress_level": 1})

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.write_png(picture, dpi=90)
        return picture.getvalue()
