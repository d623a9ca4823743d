"""Run the code of docs/python.md."""

import contextlib
import re

from tests.support.pipelines import ROOT


def run_manual(folder):
    """Run it in a folder that has what a checkout has, and return the names that it has defined."""
    for name in ("pipelines", "values", "modules"):
        (folder / name).symlink_to(ROOT / name)
    code, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S), {}
    with contextlib.chdir(folder):
        exec("\n".join(code), names)
    return names
