"""The sum of the terms."""

import importlib

from scipy import sparse

from covsis.common.arrays import Floats
from covsis.common.numerics.threads import shared_out
from covsis.common.progress import progress
from covsis.common.records.result import TERM_LIST
from covsis.filters.assembly.factors import Factors, Term
from covsis.filters.rows.blocks import MatrixSum, sum_of


def own_term(name: str) -> Term:
    """The function `add` of the file in this folder that the list of terms names."""
    return importlib.import_module(f"{__package__}.{TERM_LIST[name].file}").add


def matrices(
    factors: Factors, jacobian: sparse.csr_array | None, split: bool, at_once: bool = False
) -> dict[str, Floats]:
    """The `total`, and each wanted term if `split`. `jacobian` takes the base rows to those of the result.

    `at_once` lets threads make those terms side by side. That is for later points, which find the set-up done.
    """

    def summed(*names: str) -> Floats:
        total = MatrixSum(factors.bank.layout.size)
        for name in progress(names, "Terms") if len(names) > 1 else names:
            (factors.stand_ins.get(name) or own_term(name))(total, factors)
        return total.finished(jacobian)

    names = factors.terms.names
    if not split:
        return {"total": summed(*names)}
    terms = shared_out(summed, names) if at_once else [summed(name) for name in progress(names, "Terms")]
    return {"total": sum_of(terms)} | dict(zip(names, terms, strict=True))
