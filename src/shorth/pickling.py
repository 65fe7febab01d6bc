"""Pickling a model, together with the patsy formulas that refuse to be pickled."""

import copyreg
import io
import pickle
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

from shorth import __version__
from shorth.errors import InputError

# patsy forbids pickling because its classes may change between versions. statsmodels drops the
# formula from its data and evaluates it again on loading, where a user's functions are absent.
_BY_ATTRIBUTES = ("patsy.", "statsmodels.base.data")
_TRANSFORM = "__patsy_stateful_transform__"  # marks a function such as bs, made from a class


def _fill(instance: object, attributes: dict[str, Any]) -> None:
    vars(instance).update(attributes)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return import_module, (value.__name__,)
        if transform := isinstance(value, FunctionType) and vars(value).get(_TRANSFORM):
            return import_module("patsy").stateful_transform, (transform,)
        kind = type(value)
        if kind.__module__.startswith(_BY_ATTRIBUTES) and kind.__new__ is object.__new__:
            return copyreg.__newobj__, (kind,), vars(value), None, None, _fill  # type: ignore[attr-defined]
        return NotImplemented


def pack(value: object) -> tuple[str, bytes]:
    """The package's version, and the value's bytes."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return __version__, buffer.getvalue()


def unpack(version: str, content: bytes) -> Any:
    """The value that `pack` was given, if this same version packed it."""
    if version != __version__:
        raise InputError(
            f"This model was pickled by shorth {version}, and this is {__version__}. A pickle is "
            "for one version only: fit the model again, and keep it with Model.save."
        )
    return pickle.loads(content)
