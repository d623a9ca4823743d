"""A MkDocs hook that runs the tutorials, and shows each with its output and a notebook to download.

A tutorial is a Jupyter notebook in Jupytext's Markdown format, so its source holds no output. It runs in an empty
folder, and an error or a warning fails the build. The output is kept in build/tutorials until the tutorial's code,
covsis or an installed package changes. With COVSIS_TUTORIALS=no, the pages are built without output.
"""

import base64
import hashlib
import importlib.metadata
import json
import logging
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / "build/tutorials"
SOURCES = ("modules/**/*.py", "cython_ext/*.pyx", "pipelines/**/*.*", "values/*.ini")
WARNING = re.compile(r"^.*(covsis warning|\w+Warning:|WARNING).*$", re.MULTILINE)
LANGUAGES = {".py": "python", ".ini": "ini"}
log = logging.getLogger("mkdocs.hooks.tutorials")


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def fingerprint(notebook: NotebookNode) -> str:
    """Return a hash of all that the output depends on. The text between the cells is not a part of it."""
    packages = sorted(f"{one.name} {one.version}" for one in importlib.metadata.distributions())
    digest = hashlib.sha256(json.dumps([[cell.source for cell in code_cells(notebook)], packages]).encode())
    for path in sorted(path for pattern in SOURCES for path in ROOT.glob(pattern) if path.suffix != ".pyc"):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def execute(notebook: NotebookNode, name: str) -> None:
    """Fill in the output, by running the cells with the `python`, `cosmosis` and `covsis` of this environment."""
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    environment |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "COVSIS_PROGRESS": "0"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, coalesce_streams=True, startup_timeout=600)
        client.km = client.create_kernel_manager()
        client.km.transport, client.km.ip = "ipc", f"{folder}/.kernel"  # The kernel then opens no network port.
        try:
            client.execute(cwd=folder, env=environment)
        except CellExecutionError as error:
            raise PluginError(f"The tutorial {name} has failed.\n{error}") from None
    for cell in code_cells(notebook):
        if warning := WARNING.search("".join(output.get("text", "") for output in cell.outputs)):
            raise PluginError(f"The tutorial {name} gives a warning: {warning[0]}")


def with_output(notebook: NotebookNode, name: str) -> NotebookNode:
    """Return the notebook with its output, which comes from the cache if that is up to date."""
    path, wanted = CACHE / f"{name}.json", fingerprint(notebook)
    kept = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if kept.get("fingerprint") != wanted:
        log.info(f"Running the tutorial {name}")
        execute(notebook, name)
        kept = {"fingerprint": wanted, "outputs": [cell.outputs for cell in code_cells(notebook)]}
        CACHE.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(kept), encoding="utf-8")
        path.with_suffix(".partial").replace(path)
    for number, (cell, outputs) in enumerate(zip(code_cells(notebook), kept["outputs"], strict=True), 1):
        cell.outputs, cell.execution_count = nbformat.from_dict(outputs), number
    return notebook


def shown_source(source: str) -> str:
    """Return a cell as a block of code. One for the shell or for a file is shown as such, without Jupyter's `%%`."""
    first, _, rest = source.partition("\n")
    if first == "%%bash":
        return f'```sh title="In a terminal"\n{rest}\n```'
    if first.startswith("%%writefile"):
        path = Path(first.split()[1])
        return f'```{LANGUAGES[path.suffix]} title="Save as {path}"\n{rest}\n```'
    return f"```python\n{source}\n```"


def as_page(notebook: NotebookNode, name: str) -> tuple[str, dict[str, bytes]]:
    """Return the Markdown of a notebook, and its plots by their file names."""
    parts, plots = [], {}
    for cell in notebook.cells:
        parts.append(shown_source(cell.source) if cell.cell_type == "code" else cell.source)
        for output in () if cell.source.startswith("%%writefile") else cell.get("outputs", ()):
            if image := output.get("data", {}).get("image/png"):
                plots[plot := f"{name}-{len(plots) + 1}.png"] = base64.b64decode(image)
                parts.append(f"![The plot that the code above draws]({plot})")
            elif text := (output.get("text") or output.data["text/plain"]).strip("\n"):
                parts.append(f"```{{.text .output}}\n{text}\n```")
    title, _, rest = "\n\n".join(parts).partition("\n")
    download = f"*You can [download this tutorial as a Jupyter notebook]({name}.ipynb). Run it in an empty folder.*"
    return f"{title}\n\n{download}\n{rest}\n", plots


def on_files(files: Any, config: Any) -> None:
    for file in [file for file in files.documentation_pages() if file.src_uri.startswith("tutorials/")]:
        notebook = jupytext.reads(file.content_string, fmt="md")
        if os.environ.get("COVSIS_TUTORIALS") != "no":
            notebook = with_output(notebook, file.name)
        file.content_string, plots = as_page(notebook, file.name)
        notebook.metadata.pop("jupytext", None)
        for name, content in {f"{file.name}.ipynb": nbformat.writes(notebook).encode(), **plots}.items():
            files.append(File.generated(config, f"tutorials/{name}", content=content))
