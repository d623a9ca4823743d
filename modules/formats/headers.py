"""What the header of a text table says about its columns: their roles and their units."""

import re

from covsis.common.errors import InputError, warn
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
OTHER_CONVENTIONS = (
    (
        "k",
        r"\bk[\W_]*((is\s+)?in\s+)?(1\s*/\s*mpc|mpc\W*-1)(?!\W*(little)?h\b)",
        "k is in 1/Mpc. Give k in h/Mpc, and the values in powers of Mpc/h",
    ),
    (
        "power response",
        r"\b(p|p_?k|power|response)(\(k\))?[\W_]*(in\s+)?(?<!h\^-3 )mpc\W*3(?!\W*(little)?h)",
        "the values are in Mpc^3. Give them in (Mpc/h)^3",
    ),
    ("power", r"delta\W*2|\bk\W{1,2}3\W*p", "it holds k^3 P(k) / 2 pi^2. Give P(k) itself"),
    (
        "cl noise",
        r"\bd_?(l|ell)\b|\b(l|ell)\W*\((l|ell) *\+ *1\)",
        "it holds l (l + 1) C(l) / 2 pi. Give C(l) itself",
    ),
    (
        "n_eff",
        r"(n_?eff|n_?gal|density)[\W_]*(in|per|1|gal\w*)?[\W_]*(sq\w*\W*)?(deg|sr\b|sterad|arcsec)",
        "the density is not per arcmin^2. Convert it, as by dividing one per deg^2 by 3600",
    ),
)
"""Any of some columns, a pattern for the header in lower case, and what it shows with the remedy."""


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
    return _angle_unit(table.comments[-1].lower()) if table.comments else None


def _angle_unit(header: str) -> str | None:
    pattern = rf"theta[\W_]*(?:(?:is\s+)?in\s+)?({'|'.join(ARCMIN_PER)})(?:ian|ree|ute|ond)?s?(?![a-z])"
    return found[1] if (found := re.search(pattern, header)) else None


def other_convention(header: str, columns: tuple[str, ...]) -> str:
    """Return how a header says that one of the `columns` is not in the unit or the form that is read, or nothing."""
    header = header.lower()
    if "theta" in columns and (unit := _angle_unit(header)) not in (None, "arcmin"):
        return f"theta is in {unit}. Give it in arcmin"
    for needed, pattern, cause in OTHER_CONVENTIONS:
        if set(needed.split()) & set(columns) and re.search(pattern, header):
            return cause
    return ""


def refuse_other_units(source: object, header: str, columns: tuple[str, ...]) -> None:
    """`header` has the name of each column, followed by any unit."""
    if cause := other_convention(header, columns):
        raise InputError(f"{source}: the header says that {cause}, and correct the header.")


def refuse_other_conventions(table: Table, columns: tuple[str, ...]) -> None:
    """Stop if the line above the rows gives another unit or form. A remark further up may mean something else."""
    *remarks, names = table.comments or ("",)
    refuse_other_units(table.path, names, columns)
    if "log10_m" in columns and table.find("ln_m", "lnm", "m", "mass") is not None and table.values.max() > 20:
        raise InputError(
            f"{table.path}: the header says that the mass is not its log10. Give log10 of the mass in Msun/h, and "
            "correct the header."
        )
    if cause := other_convention(" ; ".join(remarks), columns):
        warn(f"{table.path}: a comment suggests that {cause}, if so.")
    text = " ".join(table.comments).lower()
    if "log10_m" in columns and re.search(r"m_?sun|solmass|odot", text) and not re.search(r"(\b|little)h\b", text):
        warn(f"{table.path}: the header gives masses in Msun, but they are read in Msun/h. If need be, add log10 h.")
