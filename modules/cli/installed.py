"""Where the installed modules and the example pipelines are, in a wheel as in a checkout."""

import re
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
DATA = PACKAGE if (PACKAGE / "pipelines").is_dir() else PACKAGE.parent
"""The folder that holds `pipelines/` and `values/`."""

MODULE_FILE = re.compile(r"^(\s*(?:file|import_samplers)\s*=\s*)modules/", re.MULTILINE)


def with_installed_modules(ini: str) -> str:
    """Return the text of an ini, with the paths of our modules made absolute."""
    folder = PACKAGE.as_posix().replace("%", "%%")
    return MODULE_FILE.sub(lambda match: f"{match[1]}{folder}/", ini)


def modules_ini() -> str:
    """Return an ini that tells CosmoSIS where each stage is, from any working directory."""
    lines = (DATA / "pipelines/modules.ini").read_text(encoding="utf-8").splitlines(keepends=True)
    header = "; Where covsis is installed. After a move, write this file again: covsis path --ini > modules.ini\n"
    return header + with_installed_modules("".join(line for line in lines if not line.startswith(";")))


def examples() -> dict[str, str]:
    """Return the name of each ready pipeline, with the comment on its first line."""
    paths = sorted(path for path in (DATA / "pipelines").glob("*.ini") if path.stem != "modules")
    return {path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("; ") for path in paths}
