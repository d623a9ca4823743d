"""A MkDocs hook that adds to the site what docs/ does not hold as a file."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(!?)\[([^]]*)\]\(([^)]+)\)")


def pages_in(entry: Any) -> set[str]:
    if isinstance(entry, str):
        return {entry}
    return {page for item in (entry.values() if isinstance(entry, dict) else entry) for page in pages_in(item)}


def on_startup(**_: Any) -> None:
    """The API reference reads the package from a folder of its own name, so modules/ gets a link with that name."""
    link = ROOT / "build/docs/covsis"
    link.parent.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.symlink_to("../../modules")


def on_config(config: Any) -> None:
    """A page that `nav` does not place is listed at the end, so that none is out of reach."""
    if others := {path.name for path in Path(config.docs_dir).glob("*.md")} - pages_in(config.nav):
        config.nav.append({"More": sorted(others)})


def front_page(readme: str) -> str:
    """Return the README with its links starting in docs/. A link to a file outside the site becomes its text."""

    def moved(link: re.Match[str]) -> str:
        mark, text, target = link.groups()
        is_reached = target.startswith(("docs/", "https://", "#"))
        return f"{mark}[{text}]({target.removeprefix('docs/')})" if is_reached else text

    return LINK.sub(moved, readme)


def on_files(files: Any, config: Any) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=front_page(readme)))
    files.append(File.generated(config, "assets/code.css", content=HtmlFormatter().get_style_defs(".highlight")))
