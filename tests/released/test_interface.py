"""Everything in interface.toml, which the first release's manual names, is still there. Additions pass."""

import dataclasses
import inspect
import pkgutil
import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import covsis
from tests.released.options_page import documented_options
from tests.support import analytic_cosmology
from tests.support.pipelines import COSMOLOGY, ROOT, STAGES, merged, run

HERE = Path(__file__).parent
RELEASED = tomllib.loads((HERE / "interface.toml").read_text())
TABLES = [name for options in RELEASED["options"].values() for name in options if name.endswith("_table")]
SMALL = {
    "survey": {
        "accuracy": "fast",
        "area": 1000,
        "source_parent": "0.5 2 1.5",
        "source_z_edges": "0.2 1.2",
        "source_n_eff": 3,
        "source_sigma_e": 0.27,
        "lens_parent": "0.5 2 1.5",
        "lens_z_edges": "0.2 0.5",
        "lens_n_eff": 0.05,
    },
    "filters": {"statistics": "cl"},
    "cl": {"types": "cl_e cl_ggl cl_clustering", "ell_edges": "100 200 400"},
}
VALUES = {
    "bias_lens": {"b1": 1.5},
    "magnification_lens": {"s1": 0.3},
    "intrinsic_alignment_parameters": {"a": 0.5, "alpha": 1.0, "z0": 0.6},
    "source_photoz_errors": {"bias_1": 0.01},
    "lens_photoz_errors": {"bias_1": 0.01},
    "shear_calibration_parameters": {"m1": 0.01},
}
HOD_VALUES = {
    "csmf": [10.5, 11.4, 7.1, 0.2, 0.2, -0.86, -0.02, 1.15, 13.0, 0.56],
    "zheng07": [12.5, 0.3, 12.0, 13.5, 1.0],
}


def missing(released, present):
    present = set(present)
    return [name for name in released if name not in present]


def command(capsys, *words):
    """What the installed command prints, after it has ended with status 0."""
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["covsis"]
    try:
        status = pkgutil.resolve_name(entry)(list(words))
    except SystemExit as stop:
        status = stop.code
    assert status == 0
    return capsys.readouterr().out


def keys_read(block):
    entries = (block.get_log_entry(number) for number in range(block.get_log_count()))
    return {(section.lower(), key.lower()) for kind, section, key, _ in entries if kind == "READ-OK"}


@pytest.fixture(scope="module")
def blocks():
    """The datablocks of small pipelines, which between them write every released section."""
    found = {"linear_bias": run(SMALL, VALUES, f"{STAGES} likelihood")}
    smf = {
        "survey": {"lens_stellar_mass_edges": "10.3 11.2"},
        "filters": {"statistics": "cl smf"},
        "smf": {"types": "smf", "mass_edges": "10.3 10.7 11.2"},
    }
    for model, more in (("csmf", smf), ("zheng07", {"terms": {"include": "gaussian"}})):
        values = {"hod_parameters": dict(zip(RELEASED["hod_parameters"][model], HOD_VALUES[model], strict=True))}
        values["concentration_factors"] = {"matter": 0.9, "satellites": 0.8}
        found[model] = run(merged(SMALL, {"halo_model": {"galaxies": model}}, more), values)
    found["camb"] = run({"cosmology": {"k_max": 1, "z_max": 1, "nonlinear": "linear"}}, modules="cosmology", camb=True)
    survey = {"data_file": HERE / "files/result.fits", "area": 1000, "lens_n_eff": 0.3, "accuracy": "fast"}
    from_file = {
        "survey": survey | {"source_n_eff": "3 5", "source_sigma_e": "0.26 0.29"},
        "terms": {"include": "gaussian"},
        "filters": {"statistics": "xi"},
        "xi": {"types": "xi_plus"},
    }
    found["data_file"] = run(from_file, {"bias_lens": {"b1": 1.5}})
    counts = {
        "area": 4,
        "source_parent": "0.5 2 1.5",
        "source_z_edges": "0.2 0.6 1.2",
        "source_n_eff_file": HERE / "files/counts/source_bins.txt",
        "source_sigma_e": "0.26 0.28",
        "shear_pair_counts": HERE / "files/counts/shear_pairs_{i}_{j}.txt",
        "shear_triplet_counts": HERE / "files/counts/shear_triplets.npz",
    }
    found["counts"] = run({"survey": counts}, modules="survey")
    return found


@pytest.mark.parametrize(("owner", "names"), [*RELEASED["imports"].items(), *RELEASED["attributes"].items()])
def test_python_names(owner, names):
    found = pkgutil.resolve_name(owner)
    assert not missing(names, [*dir(found), *getattr(found, "__dataclass_fields__", ())])


@pytest.mark.parametrize(("function", "names"), RELEASED["parameters"].items())
def test_a_function_keeps_its_parameters_and_requires_no_more(function, names):
    signature = inspect.signature(pkgutil.resolve_name(function))
    assert list(signature.parameters)[: len(names)] == names
    signature.bind(**dict.fromkeys(names))


def test_bad_input_is_still_a_value_error():
    assert issubclass(covsis.InputError, ValueError)


@pytest.mark.parametrize(("name", "fields"), [*RELEASED["options_classes"].items(), *RELEASED["record_fields"].items()])
def test_a_dataclass_keeps_its_fields_and_requires_no_more(name, fields):
    found = pkgutil.resolve_name(name)
    assert not missing(fields, (field.name for field in dataclasses.fields(found)))
    inspect.signature(found).bind(**dict.fromkeys(fields))


@pytest.mark.parametrize("group", RELEASED["options"])
def test_options_keep_their_types_defaults_and_choices(group):
    today = documented_options((ROOT / "docs/options.md").read_text(encoding="utf-8"))
    for name, (kind, default, *choices) in RELEASED["options"][group].items():
        rows = [row for row in today[group][name] if row[0] in (kind, f"{kind} list") and row[1] == default]
        assert rows, f"{name} was a {kind} with the default '{default}', and is now {today[group][name]}."
        if all(row[2] for row in rows):
            assert not missing(choices, (choice for row in rows for choice in row[2])), name


@pytest.mark.parametrize("level", ["fast", "default", "high"])
def test_accuracy_keeps_its_levels(level):
    assert run(merged(SMALL, {"survey": {"accuracy": level}}), modules="survey").has_section("covsis_samples")


@pytest.mark.parametrize("file", RELEASED["entry_files"])
def test_entry_files(file, capsys):
    assert (ROOT / "modules" / file).is_file()
    module = runpy.run_path(str(Path(command(capsys, "path").strip(), file)))
    assert callable(module["setup"]) and callable(module["execute"])


@pytest.mark.parametrize(("name", "flags"), RELEASED["commands"].items())
def test_commands_keep_their_flags(name, flags, capsys):
    usage = command(capsys, name, "--help").split("\n\n")[0]
    assert not missing(flags, re.findall(r"--[\w-]+", usage))


def test_examples(capsys):
    assert not missing(RELEASED["examples"], command(capsys, "init").split())


@pytest.mark.parametrize(("name", "section"), RELEASED["record_sections"].items())
def test_a_record_is_written_to_its_section_with_a_key_for_each_field(blocks, name, section):
    holders = [block for block in blocks.values() if block.has_section(section)]
    assert holders
    for block in holders:
        record, copy = pkgutil.resolve_name(name).read(block), type(block)()
        record.write(copy)
        values = {field: getattr(record, field) for field in RELEASED["record_fields"][name]}
        filled = [field for field, value in values.items() if value is not None and np.size(value)]
        for written in (block, copy):
            assert not missing(filled, (key for _, key in written.keys(section)))


@pytest.mark.parametrize(("section", "keys"), RELEASED["written"].items())
def test_standard_keys_are_written(blocks, section, keys):
    block = blocks["linear_bias" if section.startswith(("nz_", "likelihoods", "data_vector")) else "camb"]
    assert not missing(keys, (key.lower() for _, key in block.keys(section)))


def test_parameters_of_the_values_file_are_read(blocks):
    read = keys_read(blocks["linear_bias"]) | keys_read(blocks["csmf"])
    assert not missing([(section, key) for section, keys in RELEASED["values"].items() for key in keys], read)
    for model, keys in RELEASED["hod_parameters"].items():
        assert not missing([("hod_parameters", key) for key in keys], keys_read(blocks[model]))


@pytest.mark.parametrize("table", TABLES)
def test_a_table_is_still_looked_for_in_its_section_of_the_datablock(table, tmp_path):
    """A section without the table's arrays is refused by name. A stage that no longer looked would pass it by."""
    module = tmp_path / f"write_{table}.py"  # CosmoSIS remembers a module by the name of its file.
    module.write_text(f"def execute(block):\n    block['covsis_{table}', 'unknown'] = 1.0\n    return 0\n")
    more = {"pipeline": {"modules": f"writer {STAGES}"}, "writer": {"file": module}}
    sections = merged(SMALL, more, {"cosmology": {"file": analytic_cosmology.__file__}})
    with pytest.raises(covsis.InputError, match=table):
        covsis.compute(sections, {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.5}})
