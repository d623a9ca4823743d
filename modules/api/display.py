"""How summaries show themselves at the prompt and in a notebook."""

import html
from collections.abc import Iterable

import numpy as np


class Text(str):
    """A string of several lines that looks the same whether it is printed or is the last value of a cell."""

    @classmethod
    def of(cls, lines: Iterable[str]) -> "Text":
        return cls("\n".join(lines))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(self)}</pre>'


def percent(fraction: float | np.floating) -> str:
    """Write a fraction as a percentage of two figures."""
    return "<0.001%" if 0 < abs(float(fraction)) < 1e-5 else f"{float(f'{100 * fraction:.2g}'):g}%"
