"""A digest of a reader's functions that changes when they do, and the means to send them."""

import copyreg
import dis
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

# What Python notes of a class or a module by itself, and says nothing of what it does.
BOOKKEEPING = {
    "__builtins__", "__cached__", "__dataclass_fields__", "__dict__", "__doc__", "__file__",
    "__firstlineno__", "__loader__", "__slotnames__", "__spec__", "__warningregistry__",
    "__weakref__", "_abc_impl",
}  # fmt: skip


def is_readers(module: str | None) -> bool:
    """Whether a module is the reader's own: not Python's, an installed library's or ours."""
    top = (module or "__main__").partition(".")[0]
    if top == "__main__" or top not in sys.modules:
        return True
    file = getattr(sys.modules[str(module)] if module in sys.modules else None, "__file__", None)
    if top == "shorth" or not file:
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not (installed or Path(file).is_relative_to(sysconfig.get_path("stdlib")))


def _in_library(module: str, name: str) -> tuple[object, ...]:
    """A library's object, by its name and the library's version."""
    return module, name, str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


def _reached(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """The global values that some code reads, and the modules that it imports."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            yield namespace[step.argval]
        elif step.opname == "IMPORT_NAME":
            with suppress(ImportError, ValueError):
                yield import_module(step.argval)
        elif isinstance(step.argval, CodeType):
            yield from _reached(step.argval, namespace)


def _parts(value: Any) -> Any:
    """What determines a value's behaviour. A function's file and line numbers do not."""
    match value:
        case list() | tuple():
            return value
        case dict() | MappingProxyType():
            return list(value.items())
        case set() | frozenset():
            return sorted(map(fingerprint, value))
        case np.ndarray() if not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        case pd.DataFrame():  # whose inner blocks are merged as it is used
            return value.index, [(name, each.array) for name, each in value.items()]
        case CodeType():
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return value.fget, value.fset
        case cached_property():
            return [value.func]
        case FunctionType() if is_readers(value.__globals__.get("__name__")):
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            reached = list(_reached(value.__code__, value.__globals__))
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, closure, reached, vars(value)
        case FunctionType():  # a library's may have been made to wrap the reader's, or their values
            known = _in_library(value.__globals__["__name__"], value.__code__.co_qualname)
            made = is_readers(value.__module__) or "<locals>" in value.__qualname__
            return known, [cell.cell_contents for cell in value.__closure__ or () if made]
        case type() | ModuleType():
            module = value.__module__ if isinstance(value, type) else value.__name__
            if not is_readers(module):
                return _in_library(module, value.__name__)
            own = [item for item in vars(value).items() if item[0] not in BOOKKEEPING]
            return getattr(value, "__bases__", ()), own
    if callable(value) and hasattr(value, "__wrapped__"):  # cached, or compiled
        return [value.__wrapped__]
    if not is_readers(module := type(value).__module__):
        # A library's own instance, such as `scipy.stats.norm` or NumPy's global generator.
        for name, each in vars(sys.modules.get(module, sys)).copy().items():
            if each is value:
                return _in_library(module, name)
    reduce = copyreg.dispatch_table.get(type(value))  # otherwise, as a pickle would hold it
    reduced = reduce(value) if reduce else value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def fingerprint(value: object) -> str:
    """Sixteen hexadecimal digits that are the same in every process, until the value changes.

    The reader's own functions, classes and modules count by their code, and by every default,
    closure and global value that the code reaches. A library's count by name and version. What a
    function reads from a file is not seen. A `TypeError` says that some part cannot be examined.
    """
    digest, seen, waiting = hashlib.sha256(), dict[int, tuple[int, object]](), [value]
    while waiting:
        each = waiting.pop()
        if type(each) is bytes:
            digest.update(hashlib.sha256(each).digest())
        elif each is None or each is ... or type(each) in (bool, int, float, complex, str):
            digest.update(f"{each!r};".encode())
        elif id(each) in seen and type(each) is not tuple:
            digest.update(f"@{seen[id(each)][0]};".encode())
        else:
            seen[id(each)] = len(seen), each  # kept alive, so that its id is not used again
            parts = list(_parts(each))
            digest.update(f"{type(each).__name__}[{len(parts)}];".encode())
            waiting += parts
    return digest.hexdigest()[:16]


def packed(function: object) -> bytes:
    """A pickle of a function, which holds the function's code if its module is the reader's own.

    A worker then runs the code as it was fingerprinted, and need not be able to import it.
    """
    name = getattr(getattr(function, "func", function), "__module__", None)
    whole = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    with ExitStack() as undo:
        if name in sys.modules and name not in whole and is_readers(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(function)
