"""Computing the blocks that a store lacks, on local cores or a Dask cluster."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from multiprocessing.connection import Connection

from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from shorth import __version__
from shorth.errors import InputError, extra
from shorth.kernels.jit import Kernel
from shorth.studies.blocks import Block, compute, spans
from shorth.studies.scenario import Scenario
from shorth.studies.store import Store

MOST_RUNS, MOST_JOBS = 10_000_000, 1024
Task = tuple[Scenario, int, int, int]  # the scenario, seed, first run and end
Finished = Iterator[tuple[Scenario, Block]]


def missing(wanted: Mapping[Scenario, int], store: Store) -> list[Task]:
    """The blocks still to compute, early runs first so that every table fills evenly."""
    tasks = []
    for scenario, runs in wanted.items():
        if scenario.exact() is None:
            held = store.read(scenario, runs)
            tasks += [
                (scenario, store.seed, start, stop)
                for start, stop in spans(runs)
                if start not in held or held[start].stop < stop
            ]
    return sorted(tasks, key=lambda task: task[2])


def perform(task: Task) -> tuple[Scenario, Block]:
    """Compute a block on one core, with compiled kernels."""
    Kernel.always = True
    with threadpool_limits(1):
        return task[0], compute(*task)


def _follow_parent(line: Connection) -> None:
    """End a worker when its job ends or is killed, either of which closes the line."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            line.recv()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _on_cores(tasks: list[Task], jobs: int) -> Finished:
    """On new processes. Unlike Python's own pool, loky's does not run the caller's script again in
    each, and can send them a function that was defined in a notebook."""
    line, our_end = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, initializer=_follow_parent, initargs=(line,))
    with line, our_end:
        try:
            for future in as_completed([pool.submit(perform, task) for task in tasks]):
                yield future.result()
        finally:
            pool.shutdown(kill_workers=True)


def _check_version(version: str, ours: str) -> None:
    if version != ours:
        raise InputError(
            f"A Dask worker has shorth {version}, and this is {ours}. Its results might differ, so "
            "install the same version on every worker."
        )


def _perform_as(task: Task, version: str) -> tuple[Scenario, Block]:
    """`perform`, on a worker that may have joined after the cluster was checked."""
    _check_version(__version__, version)
    return perform(task)


def _on_cluster(tasks: list[Task], scheduler: str) -> Finished:
    if any(scenario.alters_code for scenario, *_ in tasks):
        raise InputError(
            "The ablation replaces parts of the package, which would reach a Dask worker's other "
            "threads. Run it without --scheduler."
        )
    try:
        import distributed
    except ImportError:
        raise InputError(f"A scheduler needs Dask. {extra('dask')}") from None
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {scheduler}.") from None
    with client:
        # A lambda travels whole, so a worker of any version can run it.
        installed = lambda: find_spec("shorth") and import_module("shorth").__version__  # noqa: E731
        for version in client.run(installed).values():
            _check_version(version or "missing", __version__)
        futures = client.map(_perform_as, tasks, version=__version__, pure=False)
        for _, result in distributed.as_completed(futures, with_results=True):
            yield result


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(
    wanted: Mapping[Scenario, int],
    store: Store,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> int:
    """Bring each scenario up to its number of runs. Returns how many runs were computed."""
    tasks = missing(wanted, store)
    if not tasks:
        return 0
    jobs = min(jobs or _cores(), len(tasks))
    if scheduler:
        finished = _on_cluster(tasks, scheduler)
    else:
        finished = map(perform, tasks) if jobs == 1 else _on_cores(tasks, jobs)
    total = sum(stop - start for *_, start, stop in tasks)
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    hidden = not progress or (False if in_notebook else None)  # None: unless on a terminal
    with tqdm(total=total, unit="run", smoothing=0, disable=hidden) as bar:
        for scenario, block in finished:
            store.add(scenario, block)
            bar.update(block.stop - block.start)
    return total
