"""Prediction intervals for GLMs, GAMs and survival models, also after variable selection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shorth.errors import InputError, ShorthWarning

if TYPE_CHECKING:
    from shorth import datasets
    from shorth.api import compare, fit, from_fitted, load
    from shorth.inference.multivariate import fit_multivariate
    from shorth.inference.regions import prediction_region
    from shorth.intervals.windows import shortest_interval
    from shorth.model import Model
    from shorth.studies.simulation import simulate

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Model",
    "ShorthWarning",
    "compare",
    "datasets",
    "fit",
    "fit_multivariate",
    "from_fitted",
    "load",
    "prediction_region",
    "shortest_interval",
    "simulate",
]

# Loaded on first use, so that `shorth --help` need not import the numerical libraries.
_HOMES = {
    "Model": "model",
    "compare": "api",
    "fit": "api",
    "fit_multivariate": "inference.multivariate",
    "from_fitted": "api",
    "load": "api",
    "prediction_region": "inference.regions",
    "shortest_interval": "intervals.windows",
    "simulate": "studies.simulation",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("shorth.datasets")
    if name in _HOMES:
        return getattr(import_module(f"shorth.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'shorth' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
