"""The files that a configuration asks for."""

import os
import re
from pathlib import PurePath

from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import PLAIN_PATH, Draft
from covsis.onecovariance.translators.probes import Probes

STYLES = ("list", "matrix", "terminal")
RESULT = "output/covariance.npz"


def translate_outputs(config: Config, probes: Probes, draft: Draft) -> None:
    section, options = config["output settings"], draft.ini["save_covariance"]
    names = _file_names(section, draft)
    if probes.n_spec and "list" in names:
        del names["list"]
        draft.remark("For 6x2pt OneCovariance writes no list file, and neither does covsis.")
    layout = {key: options.pop(key) for key in list(options) if key.startswith("onecovariance_")}
    options["filename"] = RESULT if RESULT not in names.values() else "output/covsis_covariance.npz"
    plot = section.text("corrmatrix_plot", "True")
    options["plots"] = plot.lower() != "false"
    if plot.lower() not in ("true", "false"):
        draft.remark(f"The correlation matrix is drawn beside {options['filename']}, not as {plot}.")
    saved = [key for key in ("save_cells", "save_trispectra") if section.text(key, "False").lower() != "false"]
    if saved:
        options |= {"ingredients": "output/ingredients", "ingredients_format": "txt"}
        draft.remark(
            f"{' and '.join(saved)}: the tables are saved in output/ingredients, in covsis's names and layouts."
        )
    if section.text("save_alms", "False").lower() != "false":
        section.ignore("save_alms", "the spectra of masks are not saved: each run computes them")
    if not names:
        return
    options |= {f"onecovariance_{style}": name for style, name in names.items()} | layout
    options["onecovariance_split"] = config["covariance terms"].flag("split_gauss", False)
    if not config["observables"].flag("cross_terms", True):
        options["onecovariance_cross_terms"] = False
    if "list" in names:
        options["onecovariance_fastest"] = "scales" if section.flag("list_style_spatial_first", False) else "bins"
        if (
            options["onecovariance_split"]
            and options["onecovariance_fastest"] == "bins"
            and probes.clustering
            and probes.shear
        ):
            draft.differs(
                "The list's clustering-shear rows of two different lens bins (i, j), by any factor: OneCovariance "
                "fills them from (i, i)."
            )
        if probes.smf and not (probes.clustering and probes.ggl):
            draft.differs(
                "The names of the list's blocks with the stellar mass function: OneCovariance hands them out in turn, "
                "so they are wrong after a probe that is off. Here each block has its own name."
            )
        if probes.family == "custom" and (probes.smf or "n_spec" not in config["covELLspace settings"]):
            draft.remark(
                "The list is written as asked. For tabulated filters, OneCovariance writes one only with n_spec = 0, "
                "and without a stellar mass function."
            )
        if any(name.endswith("_b") for name in draft.ini["filters"].get("statistics", ())):
            draft.differs(
                "The list's numbers of modes, where the second statistic of a line is a statistic B: OneCovariance's "
                "are off by the number of modes of A. Here each statistic counts from 1, in the same lines."
            )
        _diagonal_rows(config["csmf settings"], probes, draft)
        if probes.family == "bandpowers" and probes.shear and not config["covTHETAspace settings"].exists:
            options["onecovariance_unlisted"] = "CE_mmCB_mm"
            draft.differs("The E-B block: OneCovariance leaves it out here. It is not listed, but is in the matrix.")
    if "matrix" in names and not probes.n_spec:
        _reduced(config["observables"], probes, draft)


def _diagonal_rows(section: Section, probes: Probes, draft: Draft) -> None:
    """OneCovariance makes its diagonal selections in the matrix alone."""
    keys = ["csmf_diagonal", "csmf_diagonal_lenses"][: 1 + probes.has_lenses] if probes.smf else []
    if chosen := [key for key in keys if section.flag(key, False)]:
        draft.differs(
            "The rows of the list: it holds those of the matrix alone, under OneCovariance's labels. With "
            f"{' and '.join(chosen)}, OneCovariance also lists the other combinations of redshift bin and stellar "
            "mass, which its matrix leaves out. To have them, set that to False."
        )
    if "csmf_diagonal_lenses" in chosen:
        draft.ini["save_covariance"]["onecovariance_diagonal_lenses"] = True


def _file_names(section: Section, draft: Draft) -> dict[str, str]:
    """Name the list and the matrix, where they are wanted, from the pipeline's folder."""
    styles = section.words("style", ["list"] if section.exists else ["list", "matrix"])
    if unknown := [style for style in styles if style not in STYLES]:
        raise section.error("style", f"= {unknown[0]} is not known. Choose from: {', '.join(STYLES)}.")
    given = section.words("file", [])
    if len(given) != len(styles):
        section.ignore("file", "it needs one name for each style, so the default names are used")
        given = [f"covariance_{style}.dat" for style in styles]
    names = dict(zip(styles, given, strict=True))
    binary = section.flag("save_as_binary", False)
    wanted = [style for style in ("list", "matrix")[binary or "terminal" in styles :] if style in names]
    directory, suffix, found = section.text("directory", ""), section.text("output_suffix", ""), {}
    for style in wanted:
        path = PurePath(os.path.normpath(os.path.join(directory, names[style])))
        if path.is_absolute() or ".." in path.parts:
            draft.remark(f"{path.name} is written in the pipeline's folder, not in {path.parent}.")
            path = PurePath(path.name)
        name = f"{path.stem}{'_' * bool(suffix)}{suffix}{'.npz' if binary else path.suffix}"
        found[style] = (path.parent / name).as_posix()
        if not path.name or not PLAIN_PATH.fullmatch(found[style].replace(" ", "")):
            section.refuse("file", f"an ini of CosmoSIS cannot hold the name '{found[style]}'. Choose a plainer one")
    return found


def _reduced(section: Section, probes: Probes, draft: Draft) -> None:
    for name, active in (("clustering", probes.clustering), ("ggl", probes.ggl), ("lensing", probes.shear)):
        if active and section.is_set(key := f"combinations_{name}"):
            pairs = [re.fullmatch(r"([0-9]{1,6})-([0-9]{1,6})", word) for word in section.words(key)]
            if not pairs or not all(pairs):
                raise section.error(key, "must list pairs of bins from 0, as in 0-0,0-1.")
            from_one = [f"{int(pair[1]) + 1}-{int(pair[2]) + 1}" for pair in pairs if pair]
            draft.ini["save_covariance"][f"onecovariance_reduced_{name}"] = from_one
            if not probes.clustering or (probes.shear and not probes.ggl):
                draft.differs(
                    "The rows of the reduced matrix: OneCovariance picks them as if every probe before them were on. "
                    "Here they are the pairs that are listed."
                )
