"""A seeded covariance with the labels of a small survey, and a CosmoSIS module that stands in for `filters` with it."""

import itertools

import numpy as np

from covsis.common.records.result import Covariance
from covsis.formats.results.result import Result

EDGES = np.geomspace(1, 100, 5)
PAIRS = list(itertools.combinations_with_replacement((1, 2), 2))


def random_record(seed=0, amplitude=1.0):
    """33 rows: xi_plus and xi_minus in four bins, and three COSEBIs, whose variances are 1e-10 times as large."""
    centres = np.sqrt(EDGES[1:] * EDGES[:-1])
    rows = [
        ("xi", kind, *pair, n + 1, centres[n], EDGES[n], EDGES[n + 1])
        for kind in ("xi_plus", "xi_minus")
        for pair in PAIRS
        for n in range(4)
    ] + [("cosebis", "cosebis_e", *pair, n, float(n), float(n), float(n)) for pair in PAIRS for n in (1, 2, 3)]
    labels = [np.array(column) for column in zip(*rows, strict=True)]
    generator = np.random.default_rng(seed)
    unit = np.where(labels[0] == "xi", 1e-5, 1e-10)
    factor = generator.normal(size=(len(rows), 6)) * unit[:, None]
    terms = {"sva": amplitude * factor @ factor.T, "sn": np.diag((unit * generator.uniform(1, 3, len(rows))) ** 2)}
    terms["sva"] = (terms["sva"] + terms["sva"].T) / 2
    return Covariance(unit * generator.normal(3, size=len(rows)), *labels, total=sum(terms.values()), **terms)


def random_result(seed=0, amplitude=1.0):
    return Result.of(random_record(seed, amplitude), {"options": {}, "parameters": {}, "versions": {}})


def setup(options):
    return {}


def execute(block, config):
    block["cosmological_parameters", "s_8"] = block["cosmological_parameters", "sigma_8"]
    random_record(amplitude=block["cosmological_parameters", "sigma_8"]).write(block)
    return 0
