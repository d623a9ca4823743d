"""Analytic covariances of two-point statistics, as CosmoSIS modules.

From Python, `compute` makes a `Result`, `load` reads one and `save` writes one. A `Model` is set up once, and then
gives results at many points, their derivatives, and Fisher forecasts. Bad input raises `InputError`.
"""

from typing import TYPE_CHECKING, Any

__all__ = [
    "CosmologyTables",
    "Derivatives",
    "Forecast",
    "InputError",
    "Model",
    "RejectedPoint",
    "Result",
    "Sample",
    "Sensitivity",
    "compute",
    "load",
    "save",
]

if TYPE_CHECKING:
    from covsis.api import (
        CosmologyTables,
        Derivatives,
        Forecast,
        InputError,
        Model,
        RejectedPoint,
        Result,
        Sample,
        Sensitivity,
        compute,
        load,
        save,
    )


def __getattr__(name: str) -> Any:
    """Every stage imports this package, so the API is imported only when it is used."""
    if name not in __all__:
        raise AttributeError(f"module 'covsis' has no attribute '{name}'")
    from covsis import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
