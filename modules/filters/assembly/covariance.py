"""The sum of the terms."""

import importlib
from collections.abc import Sequence

from scipy import sparse

from covsis.common.arrays import Floats
from covsis.common.progress import progress
from covsis.common.records.result import TERM_LIST
from covsis.filters.assembly.factors import Factors, Term
from covsis.filters.rows.blocks import MatrixSum


def own_term(name: str) -> Term:
    """The function `add` of the file in this folder that the list of terms names."""
    return importlib.import_module(f"{__package__}.{TERM_LIST[name].file}").add


def matrices(factors: Factors, jacobian: sparse.csr_array | None, split: bool) -> dict[str, Floats]:
    """The `total`, and each wanted term if `split`. `jacobian` takes the base rows to those of the result."""

    def summed(names: Sequence[str]) -> Floats:
        total = MatrixSum(factors.bank.layout.size)
        for name in progress(names, "Terms"):
            (factors.stand_ins.get(name) or own_term(name))(total, factors)
        return total.finished(jacobian)

    if not split:
        return {"total": summed(factors.terms.names)}
    terms = {name: summed([name]) for name in progress(factors.terms.names, "Terms")}
    *others, last = terms.values()
    total = last.copy()
    for term in others:
        total += term
    return {"total": total} | terms
