"""The package's source files, parsed once for all the checks."""

import ast
import functools
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "modules"
STAGES = ("cosmology", "survey", "halo_model", "projection", "terms", "filters", "likelihood", "output")
COMPAT = "common/pipeline/cosmosis_compat.py"


@dataclass(frozen=True)
class Source:
    """`path` starts inside the package, as in common/options.py."""

    path: str
    text: str

    @property
    def folder(self):
        """The first folder of the path, or the name of a file at the top."""
        return self.path.split("/")[0].removesuffix(".py")

    @property
    def module(self):
        return "covsis." + self.path.removesuffix(".py").replace("/", ".")

    @property
    def is_entry_file(self):
        return self.folder in STAGES and Path(self.path).name.startswith("covsis_")

    @functools.cached_property
    def _nodes(self):
        return list(ast.walk(ast.parse(self.text)))

    def nodes(self, *kinds):
        return [node for node in self._nodes if isinstance(node, kinds)]

    @property
    def imports(self):
        """The full dotted name of all that the file imports, wherever it does so."""
        names = [alias.name for node in self.nodes(ast.Import) for alias in node.names]
        for node in self.nodes(ast.ImportFrom):
            start = self.module.split(".")[: -node.level] if node.level else []
            names += [".".join(filter(None, [*start, node.module, alias.name])) for alias in node.names]
        return names


@functools.cache
def sources():
    return [Source(path.relative_to(PACKAGE).as_posix(), path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))]
