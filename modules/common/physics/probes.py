"""The three probes: the pairs of families of galaxies that a two-point statistic can correlate."""

import re

from covsis.common.records.survey import LENS, OVERLAP, SOURCE

FAMILY_NAMES = {SOURCE: "source", LENS: "lens"}
LEGS = {"shear": (SOURCE, SOURCE), "ggl": (LENS, SOURCE), "clustering": (LENS, LENS)}
"""Whose bins `bin1` and `bin2` are."""
LEG_NAMES = {probe: (FAMILY_NAMES[first], FAMILY_NAMES[second]) for probe, (first, second) in LEGS.items()}
FOOTPRINT = {"shear": SOURCE, "ggl": OVERLAP, "clustering": LENS}
"""Where each is measured."""
SYMMETRIC_TYPES = re.compile(r"xi_.*|w|.*_(e|b|clustering)")
"""The types of statistic whose two bins may be swapped."""
