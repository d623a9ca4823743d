"""The parts of the complete model's connected term, which the result holds only as a sum."""

from unittest import mock

from covsis.common.records.result import Covariance
from covsis.filters.assembly.complete import own_mean, shared_galaxy, shared_pair
from covsis.filters.rows.blocks import MatrixSum


def parts_of(pipeline):
    """The result and, if it has lenses, the matrices of a shared galaxy, a shared pair and the own mean."""
    with mock.patch.object(own_mean, "add", wraps=own_mean.add) as spy:
        result = Covariance.read(pipeline.run_parameters(pipeline.start_vector()))
    matrices = []
    for part in (shared_galaxy, shared_pair, own_mean) if spy.called else ():
        total = MatrixSum(len(result.total))
        part.add(total, spy.call_args.args[1])
        matrices.append(total.finished())
    return result, *matrices
