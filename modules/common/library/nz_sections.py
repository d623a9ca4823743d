"""Where the pipeline keeps the n(z) of a data file."""

import os
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.library.modules import ListedModule, OtherModules
from covsis.common.records.nz import nz_section


def loaded_as(others: OtherModules, path: Path, sample: str, option: str) -> str:
    """Return the section into which another module loads a sample of this data file, or else its usual section.

    A module that loads the sample from this very file goes before one that loads its namesake from another.
    """
    found = [(module, section) for module in others.all for section in _sections(module, sample)]
    same_file = {section for module, section in found if _loads(module, path)}
    sections = same_file or {section for _, section in found}
    if len(sections) > 1:
        raise OptionError(f"{option} is required, as the pipeline loads {sample} as {' and '.join(sorted(sections))}.")
    return sections.pop() if sections else nz_section(sample)


def _loads(module: ListedModule, path: Path) -> bool:
    name = module.options.get("nz_file", "").strip("'\"")
    return os.path.isfile(name) and os.path.samefile(name, path)


def _sections(module: ListedModule, sample: str) -> list[str]:
    """Read the options of `load_nz_fits` and `load_nz_sacc`."""
    if "nz_file" not in module.options:
        return []
    names = module.text("data_sets").split()
    outputs = module.text("data_sets_output").split() or names
    prefix = "nz_" if module.flag("prefix_section", True) else ""
    return [prefix + out for name, out in zip(names, outputs, strict=False) if nz_section(name) == nz_section(sample)]
