"""Measured counts of pairs, and the triplets of the mixed term."""

import os
import shlex
from pathlib import Path

import numpy as np

from covsis.catalogues.columns import read_columns
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import PLAIN_PATH, Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes

Pair = tuple[int, int]
FOLDER_KEYS = ("npair_directory", "input_directory")
COLUMNS = {"pos1": "ra", "pos2": "dec", "weight": "weight", "zbin": "bin"}
"""These are the names of a catalogue's columns in OneCovariance's keys, and in the flags of `covsis count`."""
RINGS_PER_BIN, MOST_RINGS = 4, 48


def translate_pair_counts(config: Config, probes: Probes, sources: int, lenses: Lenses, draft: Draft) -> None:
    section = config["tabulated inputs files"]
    kinds = {
        "mm": ("shear", sources, sources),
        "gm": ("ggl", lenses.bins, sources),
        "gg": ("clustering", lenses.bins, lenses.bins),
    }
    for kind, (probe, first, second) in kinds.items():
        key = f"npair_{kind}_file"
        if probe not in probes.active or probes.family == "cl" or not section.is_set(key):
            continue
        pairs = [(i, j) for i in range(1, first + 1) for j in range(1 if kind == "gm" else i, second + 1)]
        template, files = _pair_files(section, key, pairs, symmetric=kind != "gm")
        if not files:
            section.ignore(key, "it matches no file, so the pair counts are ideal, as they would be in OneCovariance")
            draft.warn(
                f"{key} matches no file in '{section.folder(*FOLDER_KEYS)}', so the noise is that of ideal pair "
                "counts. OneCovariance computed the same, and so does removing the key. If you have the files, mend "
                "the path, which starts at the working directory."
            )
        elif kind != "mm" and lenses.masses > 1:
            section.refuse(key, f"remove it, and give [survey] {probe}_pair_counts a file for each stellar-mass sample")
        else:
            found = {*files, *((j, i) for i, j in files if kind != "gm")}
            if lacking := [f"{i}-{j}" for i, j in pairs if (i, j) not in found]:
                draft.warn(f"{key} has no file for the pairs {' '.join(lacking)}. Those have ideal counts.")
            if not PLAIN_PATH.fullmatch(template.replace("{i}", "").replace("{j}", "")):
                template = f"inputs/pairs_{kind}_{{i}}_{{j}}.txt"
                for (i, j), path in files.items():
                    draft.file(f"pairs_{kind}_{i}_{j}.txt", path.read_bytes())
            draft.ini["survey"][f"{probe}_pair_counts"] = template
            draft.differs(
                "Pair counts: OneCovariance sums the rows whose centres lie in a bin, which moves the noise by up to "
                "the share of one row, and it uses the ideal count beyond a file's ends. Here the ratio to the ideal "
                "count is interpolated, and held beyond the ends. Both take auto-pairs as counted twice; if yours were "
                "counted once, set [survey] auto_pairs_counted = once."
            )


def _pair_files(section: Section, key: str, pairs: list[Pair], symmetric: bool) -> tuple[str, dict[Pair, Path]]:
    """Return the template of the files' names, or "" if they are listed, and those of the files that exist."""
    folder, names, template = section.folder(*FOLDER_KEYS), section.words(key), ""
    if len(names) == 1 and names[0].count("?") == 2:
        template = os.path.abspath(folder / names[0].replace("?", "{i}", 1).replace("?", "{j}", 1))
        either_way = [*pairs, *((j, i) for i, j in pairs if symmetric)]
        files = {(i, j): Path(template.replace("{i}", str(i)).replace("{j}", str(j))) for i, j in either_way}
    elif len(names) == len(pairs):
        files = {pair: folder / name for pair, name in zip(pairs, names, strict=True)}
    else:
        raise section.error(key, f"needs one name with two `?` for the bins, or a name for each of {len(pairs)} pairs.")
    return template, {pair: path for pair, path in files.items() if path.is_file()}


def translate_triplets(config: Config, probes: Probes, sources: int, draft: Draft) -> None:
    """Name the command that counts the catalogue's triplets, and let the pipeline read what it writes."""
    section = config["covTHETAspace settings"]
    if not (probes.shear and section.is_set("mix_term_do_mix_for")):
        return
    if probes.family != "real":
        draft.warn(
            "mix_term_do_mix_for has no effect, here or in OneCovariance: it needs est_shear = xi_pm, and "
            "do_arbitrary_obs = False. The mixed term is that of a uniform survey."
        )
        return
    blocks, shear, survey = section.words("mix_term_do_mix_for"), draft.ini["shear"], draft.ini["survey"]
    if "mix" not in draft.terms:
        section.ignore("mix_term_do_mix_for", "the terms that were asked for do not hold it")
        return
    catalogue = Path(section.text("mix_term_file_path_catalog")).absolute()
    columns = {flag: section.text(f"mix_term_col_name_{key}") for key, flag in COLUMNS.items()}
    edges = shear.get("theta_edges") or (shear["theta_min"], shear["theta_max"])
    bins = shear.get("n_theta", len(edges) - 1)
    area = next(survey[name] for name in ("area", "source_area", "shear_area") if name in survey)
    words = ["covsis", "count", "--sources", str(catalogue), "--no-shapes"]
    words += [word for flag, name in columns.items() for word in (f"--source-{flag}", name)]
    words += ["--source-bin-labels", *map(str, _bin_labels(catalogue, columns["bin"], sources, draft))]
    words += ["--area", f"{area:g}", "--theta-min", f"{edges[0]:g}", "--theta-max", f"{edges[-1]:g}", "--n-theta"]
    words += [str(bins * min(max(MOST_RINGS // bins, 1), RINGS_PER_BIN)), "--triplets", "--output", "counts"]
    draft.commands.append(shlex.join(words))
    draft.made_later["survey", "shear_triplet_counts"] = "counts/shear_triplets.npz"
    for key in ("load", "save"):
        section.ignore(f"mix_term_file_path_{key}_triplets", "`covsis count` has a file of its own for the triplets")
    section.ignore("mix_term_isspherical", "`covsis count` reads right ascension and declination, in degrees")
    draft.differs(
        "The mixed term from triplets: covsis normalises it so that a uniform catalogue gives the ideal term, and "
        "OneCovariance's has not been compared with that. It changes every block of xi+ and xi-"
        + ("." if len(set(blocks)) == 3 else f", and not just {' and '.join(blocks)}.")
    )


def _bin_labels(catalogue: Path, column: str, sources: int, draft: Draft) -> list[int]:
    """OneCovariance counts a catalogue's bins from 0. A catalogue that has just the labels 1 to N counts from 1."""
    if not catalogue.is_file():
        draft.warn(f"There is no catalogue '{catalogue}'. The command takes its bins to count from 0.")
    elif np.array_equal(np.unique(read_columns(catalogue, [column])[column].values), np.arange(1, sources + 1)):
        draft.warn(f"The bins in {column} count from 1, and are read so. OneCovariance counts them from 0.")
        return list(range(1, sources + 1))
    return list(range(sources))
