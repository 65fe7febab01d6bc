"""The `shorth` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from shorth.cli.arguments import in_flags, parser
from shorth.errors import InputError, ShorthWarning


def _say(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in in_flags(str(message)))
    print(f"shorth: {kind}: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. An error is one line on stderr, with status 2."""
    arguments = vars(parser().parse_args(argv))
    if argv is None:  # the process is ours
        gc.set_threshold(200_000)  # imports and big files make many objects, and little garbage
        atexit.register(gc.freeze)  # collecting them on the way out would take half a second
    module, function = arguments.pop("run").split(":")
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ShorthWarning)
            getattr(import_module(f"shorth.cli.{module}"), function)(arguments)
    except BrokenPipeError:  # the reader has seen enough, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, MemoryError) as error:
        _say("error", str(error) or "There is not enough memory.")
        return 2
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return 2
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except Exception as error:  # a fault of ours; the Python interface gives its traceback
        _say("error", f"Unexpected {type(error).__name__}: {error}")
        return 1
    ours = (str(doubt.message) for doubt in doubts if doubt.category is ShorthWarning)
    for message in dict.fromkeys(ours):
        _say("warning", message)
    return 0
