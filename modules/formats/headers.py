"""What the header of a text table says about its columns: their roles and their units."""

import re

from covsis.common.errors import InputError
from covsis.formats.tables import Table

ROLES = {
    "left": "low|lo|lower|min|left|start|begin",
    "right": "high|hi|upper|up|max|right|end|stop",
    "centre": "mid|middle|midpoint|cen|cent|centre|center|central",
    "mean": "mean|avg|ave|average|median|eff",
}
AUXILIARY = {
    "err", "errs", "error", "errors", "sigma", "std", "stddev", "var", "variance", "uncertainty", "index", "idx", "row",
    "dz", "width", "binwidth", "step",
}  # fmt: skip
ARCMIN_PER = {"arcsec": 1 / 60, "arcmin": 1.0, "deg": 60.0, "hour": 900.0, "rad": 3437.746770784939}


def role_of(name: str, subject: str) -> str | None:
    """Return which part of a bin a column holds: a key of `ROLES`, "edge" for either edge, or None.

    `subject` is a pattern for the quantity, such as `z|redshift`. So `z_bin_left`, `zlow` and `BinStart` are all left
    edges, and the subject alone is the centre.
    """
    word, filler = re.sub(r"[\W_]", "", name.lower()), f"(?:{subject}|bins?|edges?)"
    for role, words in ROLES.items():
        if re.fullmatch(f"{filler}*(?:{words}){filler}*", word):
            return role
    if re.fullmatch(f"{filler}*edges?{filler}*", word):
        return "edge"
    return "centre" if re.fullmatch(subject, word) else None


def is_auxiliary(name: str) -> bool:
    """Say whether a column is plainly an error bar, a row's number or a bin's width."""
    words = re.findall(r"[a-z]+", name.lower())
    return bool(AUXILIARY.intersection(words)) or any(re.fullmatch(r"\w{1,4}err(or)?", word) for word in words)


def angle_unit(table: Table) -> str | None:
    """Return the key of `ARCMIN_PER` that the header gives theta, as in `theta_deg` or `theta [rad]`."""
    pattern = rf"theta[\W_]*(?:in\s+)?({'|'.join(ARCMIN_PER)})(?:ian|ree|ute|ond)?s?(?![a-z])"
    return found[1] if table.comments and (found := re.search(pattern, table.comments[-1].lower())) else None


def refuse_other_conventions(table: Table, columns: tuple[str, ...]) -> None:
    """Stop if the header says that one of an ingredient's `columns` is not in the unit or the form that is read."""
    header = table.comments[-1].lower() if table.comments else ""
    if "theta" in columns and (unit := angle_unit(table)) not in (None, "arcmin"):
        cause = f"theta is in {unit}. Give it in arcmin"
    elif "k" in columns and re.search(r"\bk[\W_]*(in\s+)?(1\s*/\s*mpc|mpc\W*-1)(?!\W*h\b)", header):
        cause = "k is in 1/Mpc. Give k in h/Mpc, and the values in powers of Mpc/h"
    elif {"cl", "noise"} & set(columns) and re.search(r"\bd_?(l|ell)\b|\b(l|ell)\W*\((l|ell) *\+ *1\)", header):
        cause = "it holds l (l + 1) C(l) / 2 pi. Give C(l) itself"
    elif "log10_m" in columns and table.find("ln_m", "lnm", "m", "mass") is not None and table.values.max() > 20:
        cause = "the mass is not its log10. Give log10 of the mass in Msun/h"
    else:
        return
    raise InputError(f"{table.path}: the header says that {cause}, and correct the header.")
