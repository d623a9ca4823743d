"""Measured counts of pairs, and the triplets of the mixed term."""

import os
import shlex
from pathlib import Path

import numpy as np

from covsis.catalogues.columns import read_columns
from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import PLAIN_PATH, Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes
from covsis.survey.pairs.pair_columns import arcmin_per_unit, pair_counts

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
        if probe not in probes.active or probes.family == "cl" or not section.is_set(f"npair_{kind}_file"):
            continue
        pairs = [(i, j) for i in range(1, first + 1) for j in range(1 if kind == "gm" else i, second + 1)]
        _translate_files(section, kind, probe, pairs, lenses, draft)


def _translate_files(section: Section, kind: str, probe: str, pairs: list[Pair], lenses: Lenses, draft: Draft) -> None:
    key = f"npair_{kind}_file"
    masses = 1 if kind == "mm" else lenses.masses
    by_sample = masses > 1 and (section.text(key).count("?") == 3 or len(section.words(key)) == masses * len(pairs))
    sets = masses if by_sample else 1
    found = [_pair_files(section, key, pairs, kind == "mm", number, sets) for number in range(sets)]
    template, files = found[0]
    if lacking := [f"{i}-{j}" for i, j in pairs if not all((i, j) in own for _, own in found)]:
        section.ignore(key, "a file is missing, so the pair counts are ideal, as they would be in OneCovariance")
        some = any(own for _, own in found)
        fault = f"has no file for the pairs {' '.join(lacking)}" if some else "matches no file"
        draft.warn(
            f"{key} {fault} in '{section.folder(*FOLDER_KEYS)}', so the noise is that of ideal pair counts. "
            "OneCovariance computed the same, and so does removing the key. "
            + (
                f"To use the files that there are, name them in [survey] {probe}_pair_counts."
                if some
                else "If you have the files, mend the path, which starts at the working directory."
            )
        )
        return
    if masses > 1 or not PLAIN_PATH.fullmatch(template.replace("{i}", "").replace("{j}", "")):
        template = f"inputs/pairs_{kind}_{{i}}_{{j}}.txt"
        if masses > 1 and not by_sample:
            _share_out(kind, files, lenses, draft)
        else:
            _copy(kind, [own for _, own in found], draft)
    draft.ini["survey"][f"{probe}_pair_counts"] = template
    draft.differs(
        "Pair counts: OneCovariance sums the rows whose centres lie in a bin, which moves the noise by up to the "
        "share of one row, and it uses the ideal count beyond a file's ends. Here the ratio to the ideal count is "
        "interpolated, and held beyond the ends. Both take auto-pairs as counted twice; if yours were counted "
        "once, set [survey] auto_pairs_counted = once."
    )


def _pair_files(
    section: Section, key: str, pairs: list[Pair], symmetric: bool, sample: int, samples: int
) -> tuple[str, dict[Pair, Path]]:
    """Return the template of the files' names, or "" if they are listed, and those of the files that exist.

    If each of several `samples` of stellar mass has its own files, a third `?` stands for its number.
    """
    folder, names, template = section.folder(*FOLDER_KEYS), section.words(key), ""
    if len(names) == 1 and names[0].count("?") == 2 + (samples > 1):
        name = names[0].replace("?", "{i}", 1).replace("?", "{j}", 1).replace("?", str(sample + 1))
        template = os.path.abspath(folder / name)
        either_way = {(i, j): [(i, j), (j, i)][: 1 + symmetric] for i, j in pairs}
        files = {
            pair: [Path(template.replace("{i}", str(i)).replace("{j}", str(j))) for i, j in own]
            for pair, own in either_way.items()
        }
    elif len(names) == len(pairs) * samples:
        files = {pair: [folder / name] for pair, name in zip(pairs, names[sample * len(pairs) :], strict=False)}
    else:
        raise section.error(key, f"needs one name with two `?` for the bins, or a name for each of {len(pairs)} pairs.")
    return template, {pair: path for pair, own in files.items() for path in reversed(own) if path.is_file()}


def _pair_of_samples(kind: str, pair: Pair, mass: int, masses: int) -> Pair:
    """Return the numbers of the samples in a pair of redshift bins that have the stellar mass `mass`, from 0."""
    first, second = ((number - 1) * masses + mass + 1 for number in pair)
    return first, pair[1] if kind == "gm" else second


def _copy(kind: str, samples: list[dict[Pair, Path]], draft: Draft) -> None:
    for mass, files in enumerate(samples):
        for pair, path in files.items():
            i, j = _pair_of_samples(kind, pair, mass, len(samples))
            draft.file(f"pairs_{kind}_{i}_{j}.txt", path.read_bytes())


def _share_out(kind: str, files: dict[Pair, Path], lenses: Lenses, draft: Draft) -> None:
    """Give each stellar-mass sample its share of the pairs that were counted for whole redshift bins."""
    for pair, path in files.items():
        table = read_table(path, finite=False)
        theta, counts = table.column(0) * arcmin_per_unit(table)[0], pair_counts(table)[0]
        for mass in range(lenses.masses):
            i, j = _pair_of_samples(kind, pair, mass, lenses.masses)
            share = lenses.shares[i - 1] * (1 if kind == "gm" else lenses.shares[j - 1])
            draft.table(f"pairs_{kind}_{i}_{j}.txt", "theta pairs", theta, share * counts)
    draft.differs(
        f"The noise from npair_{kind}_file, by the inverse of a sample's share of its bin for each lens leg: the files "
        "count whole redshift bins, so each stellar-mass sample gets its share of the pairs. For counts of each "
        "sample, give the name a third `?`."
    )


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
