"""Runs a study's numbered cases on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import atexit
import collections
import contextlib
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

from xhat import cache
from xhat.compiler.flatten import Tree
from xhat.errors import DiagramError
from xhat.feedback import on_progress, progress, unheard
from xhat.model import registry
from xhat.model.block import Block, values_of
from xhat.model.diagram import Diagram
from xhat.model.scope import MIRROR, located
from xhat.studies import arguments

_BATCH_SECONDS = 0.1
_one_at_a_time = threading.Lock()


class Job(Protocol):
    """It is pickled for a cluster, so what it has compiled must stay out of its state."""

    diagram: Diagram

    def __call__(self, indices: list[int]) -> list[Any]: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blocks_of(diagram: Diagram) -> list[Block]:
    """A diagram's blocks, with those in its subsystems and its models."""
    blocks = list(Tree(diagram).blocks.values())
    for block in blocks:
        for value in values_of(block).values():
            if isinstance(value, Block):
                inner = getattr(value, "contents", None)
                blocks += [value, *(Tree(inner).blocks.values() if inner else ())]
    return blocks


def files_of(diagram: Diagram) -> list[Path]:
    """The data and subsystem files that a diagram reads."""
    values = (value for block in blocks_of(diagram) for value in values_of(block).values())
    return sorted({Path(os.path.abspath(v)) for v in values if isinstance(v, Path) and v.is_file()})


def shares_state(diagram: Diagram) -> bool:
    """Whether all runs use one object that remembers, as they do a wrapped block of bdsim's."""
    return any(getattr(block, "_xhat_shares_state", False) for block in blocks_of(diagram))


def turn(shared: bool) -> contextlib.AbstractContextManager[Any]:
    """Lets one thread run at a time, if runs share state."""
    return _one_at_a_time if shared else contextlib.nullcontext()


def _in_batches(
    submit: Callable[[list[int]], Any],
    wait: Callable[[Any], Any],
    indices: range,
    slots: int,
) -> Generator[tuple[int, Any], None, None]:
    """Results in order. Only a few batches exist at a time, however many cases there are."""
    size = 1
    flying: collections.deque[tuple[list[int], Any]] = collections.deque()
    try:
        while True:
            while len(flying) < 2 * slots and indices:
                # The last batches shrink, so that all workers end together.
                count = min(size, 1 + len(indices) // (2 * slots))
                batch, indices = list(indices[:count]), indices[count:]
                flying.append((batch, submit(batch)))
            if not flying:
                return
            seconds, results = wait(flying[0][1])
            batch = flying.popleft()[0]
            size = max(1, min(4 * size, 200, int(_BATCH_SECONDS * len(batch) / (seconds + 1e-9))))
            yield from zip(batch, results, strict=True)
    finally:
        for _, future in flying:
            future.cancel()


def _run_batch(job: Job, batch: list[int]) -> tuple[float, list[Any]]:
    began = time.perf_counter()
    with unheard():  # each case keeps its own warnings
        results = job(batch)
    return time.perf_counter() - began, results


def results(
    job: Job, indices: range, task: str, workers: int | None, client: Any
) -> Iterator[tuple[int, Any]]:
    """Each case's result, in order. `client` is a Dask Client, or its scheduler's address."""
    done, cancelled = indices.start, threading.Event()

    def wait(future: Any) -> Any:
        while True:
            progress(task, done / indices.stop)
            with contextlib.suppress(TimeoutError):
                return future.result(0.2)

    def heed(task: str, fraction: float | None) -> None:
        if cancelled.is_set():
            raise KeyboardInterrupt

    def locally(batch: list[int]) -> Any:
        with on_progress(heed):
            return _run_batch(job, batch)

    slots = cores() if workers is None else arguments.count("workers", workers)
    if not (client is None or isinstance(client, str) or hasattr(client, "nthreads")):
        raise arguments.unexpected("client", "a Dask Client or its scheduler's address", client)
    with contextlib.ExitStack() as stack:
        if client is None:
            pool = stack.enter_context(ThreadPoolExecutor(slots))
            stack.callback(cancelled.set)

            def submit(batch: list[int]) -> Any:
                return pool.submit(locally, batch)
        else:
            submit, slots = _cluster(job, client, stack)  # type: ignore[assignment]
        for pair in stack.enter_context(
            contextlib.closing(_in_batches(submit, wait, indices, slots))
        ):
            done += 1
            yield pair


def _cluster(job: Job, client: Any, stack: contextlib.ExitStack) -> tuple[Any, int]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise DiagramError('a scheduler needs Dask: pip install "xhat[dask]"') from None
    if isinstance(client, str):
        try:
            client = stack.enter_context(
                distributed.Client(client, timeout=10, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise DiagramError(f"cannot reach the Dask scheduler: {error}") from None
    classes = dict(registry.registered())
    for cls in classes.values():
        if cls.__module__.startswith("user_blocks_"):
            cloudpickle.register_pickle_by_value(sys.modules[cls.__module__])
    files = {path: path.read_bytes() for path in files_of(job.diagram)}
    parcel = cloudpickle.dumps((job, classes, files))
    key = cache.digest(parcel)
    # A task, unlike scattered data, is made again if the worker that holds it dies.
    held = client.submit(bytes, parcel, key=f"xhat-study-{key}")
    slots = max(2, sum(client.nthreads().values()))
    return lambda batch: client.submit(_on_worker, key, held, batch, pure=False), slots


_unpacked: dict[str, tuple[Job, Path]] = {}
_lock = threading.Lock()


def _on_worker(key: str, parcel: bytes, batch: list[int]) -> tuple[float, list[Any]]:
    with _lock:
        if key not in _unpacked:
            job, classes, files = pickle.loads(parcel)
            mirror = Path(tempfile.mkdtemp(prefix="xhat-"))
            atexit.register(shutil.rmtree, mirror, ignore_errors=True)
            for name, cls in classes.items():
                registry.register(cls, name)
            token = MIRROR.set(mirror)
            for path, content in files.items():
                located(path).parent.mkdir(parents=True, exist_ok=True)
                located(path).write_bytes(content)
            MIRROR.reset(token)
            if len(_unpacked) >= 8:
                del _unpacked[next(iter(_unpacked))]
            _unpacked[key] = (job, mirror)
        job, mirror = _unpacked[key]
    token = MIRROR.set(mirror)
    try:
        return _run_batch(job, batch)
    finally:
        MIRROR.reset(token)


def anchored(diagram: Diagram) -> Diagram:
    """A copy whose relative paths mean the same in another process."""
    copy = diagram.copy()
    copy.folder = copy.folder or Path.cwd()
    return copy
