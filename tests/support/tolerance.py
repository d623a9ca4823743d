"""Comparisons of very small numbers."""

import pytest


def near(wanted, rel=1e-6):
    """As `pytest.approx`, but without its absolute tolerance of 1e-12, which most covariances are below."""
    return pytest.approx(wanted, rel=rel, abs=0)
