"""The rules of docs/architecture.md. Each takes one source file, and returns what in it breaks the rule."""

import ast

from tests.architecture.sources import COMPAT, STAGES

LAYERS = {"cython_ext": 0, "common": 1, "formats": 2} | dict.fromkeys(STAGES, 3)
TOP_LAYER = 4
PRIVATE_NAMES = {
    "_delete_section", "_ptr", "_peak_post", "c_datablock_put_double_array", "config_to_block", "has_run",
    "pipeline_being_set_up", "slow_subspace_cache", "shortcut_module", "clear_cache", "best_fit_results",
    "start_estimate", "inv_cov", "chol", "log_det_constant",
}  # fmt: skip
READ_THE_WHOLE_INI = {
    "filters/rows/sections.py",  # It finds the sections that [filters] statistics lists, which are its own.
    "likelihood/iterate/sampler.py",  # It is a sampler, and records its own options for the provenance.
    "likelihood/iterate/history.py",  # It stores every setting as text, to refuse to resume a changed run.
}


def may_import_cosmosis(source):
    allowed = ("api/", "attach/user_pipeline.py", "common/pipeline/", "likelihood/")
    return source.is_entry_file or source.path.startswith(allowed)


def imports_of_cosmosis(source):
    return [] if may_import_cosmosis(source) else [name for name in source.imports if name.split(".")[0] == "cosmosis"]


def _imported_folders(source):
    return [name.split(".")[1] for name in source.imports if name.startswith("covsis.")]


def imports_of_other_stages(source):
    others = set(STAGES) - {source.folder} if source.folder in STAGES else ()
    return [folder for folder in _imported_folders(source) if folder in others]


def upward_imports(source):
    own = LAYERS.get(source.folder, TOP_LAYER)
    return [folder for folder in _imported_folders(source) if LAYERS.get(folder, TOP_LAYER) > own]


def reads_of_other_options(source):
    """A stage gets its own options from `context.read`, and facts about the others from `context.announced`."""
    if source.folder not in STAGES or source.path in READ_THE_WHOLE_INI:
        return []
    used = [ast.unparse(node) for node in source.nodes(ast.Attribute) if node.attr in ("ini", "options")]
    return [text for text in used if text.endswith(("context.ini", "context.options", "pipeline.options"))]


def calls_of_other_modules(source):
    """Only the sampler, which is no stage, may run a module or reach what its `setup` returned."""
    if source.folder not in STAGES or source.path.startswith("likelihood/iterate/"):
        return []
    used = [ast.unparse(node) for node in source.nodes(ast.Attribute) if node.attr in ("data", "execute", "run")]
    return [text for text in used if text.endswith(("module.data", "module.execute", "pipeline.run"))]


def private_names_of_cosmosis(source):
    if source.path == COMPAT:
        return []
    words = [node.attr for node in source.nodes(ast.Attribute)] + [node.value for node in source.nodes(ast.Constant)]
    inner = [name for name in source.imports if name.startswith("cosmosis.") and ("._" in name or "_py" in name)]
    return [word for word in words if word in PRIVATE_NAMES] + inner


def loops_that_end_in_raise(source):
    """Such a loop never takes a second turn, so it is an `if`."""
    return [f"line {loop.lineno}" for loop in source.nodes(ast.For) if isinstance(loop.body[-1], ast.Raise)]
