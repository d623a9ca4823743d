"""Run the code of docs/python.md."""

import contextlib
import re

from covsis.cli.main import main
from tests.support.pipelines import ROOT


def run_manual(folder):
    """Run it in the folder of the page's example, and return the names that it has defined."""
    main(["init", "kids_legacy", str(folder)])
    code, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S), {}
    with contextlib.chdir(folder):
        exec("\n".join(code[:-1]), names)  # Only the real cosmology stage rejects the point of the last block.
    return names
