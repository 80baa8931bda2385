"""Runs independent tasks on threads or on a cluster, and yields their results in order."""

from __future__ import annotations

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import joblib

from pygrfdens._runtime.language import in_this_language

Result = TypeVar("Result")

# Seconds. Shorter work is over before a bar could be read.
_PROGRESS_DELAY = 2.0
# Enough tasks to keep a large cluster busy, and few enough to bound the results that wait.
_REMOTE_IN_FLIGHT = 1024
# Workers that die three times running will go on dying.
_ATTEMPTS, _SECONDS_TO_NOTICE = 3, 1.0
# Each submission costs the caller milliseconds, so a client gets its tasks in this many bundles.
_BUNDLES_PER_THREAD, _LEAST_BUNDLES = 4, 12


class _Remote:
    """An executor, and what has already been sent to its workers."""

    def __init__(self, target: Any) -> None:
        self._client: Any = None if isinstance(target, Executor) else target
        self._executor = target if self._client is None else target.get_executor(pure=False)
        self._sent: deque[tuple[Any, Any]] = deque(maxlen=4)

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        n_done, cause = 0, None
        for _ in range(1 if self._client is None else _ATTEMPTS):
            try:
                for result in self._attempt(function, self._share(shared), tasks[n_done:]):
                    n_done += 1
                    yield result
                return
            except CancelledError as error:
                cause = error.__cause__
                # Dask reruns a lost task, but cancels it if the data went down with the workers.
                self.release()
        message = "The executor cancelled our tasks. Check its workers, and try again."
        raise RuntimeError(message) from cause

    def release(self) -> None:
        self._sent.clear()

    def _attempt(
        self, function: Callable[[Any, Any], Result], handle: Any, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        def is_lost() -> bool:
            # A task that was sent just as its data vanished is never cancelled, nor run.
            return self._client is not None and handle.status != "finished"

        n_bundles = len(tasks)
        if self._client is not None and n_bundles > _LEAST_BUNDLES:
            n_threads = sum(self._client.nthreads().values())
            n_bundles = max(_BUNDLES_PER_THREAD * n_threads, _LEAST_BUNDLES)
        bundles = [tasks[part] for part in chunks(len(tasks), -(-len(tasks) // n_bundles))]
        each = partial(_each, function)
        for results in _in_order(self._executor, each, handle, bundles, _REMOTE_IN_FLIGHT, is_lost):
            yield from results

    def _share(self, data: Any) -> Any:
        if self._client is None:
            return data
        for known, handle in self._sent:
            if known is data:
                return handle
        handle = self._scatter(data)
        self._sent.append((data, handle))
        return handle

    def _scatter(self, data: Any) -> Any:
        has_worker = bool(self._client.nthreads())
        while True:
            if not has_worker:
                # Unlike data, a task waits for a worker, and makes an adaptive cluster start one.
                _finish(self._executor.submit(int), lambda: False)
            try:
                # Workers copy from one another. Dask's memory manager would fight a broadcast.
                return self._client.scatter([_Parcel(data)], hash=False)[0]
            except TimeoutError as error:
                if "No valid workers" not in str(error):
                    raise  # the caller's alarm
                has_worker = False  # all are paused for memory, which passes
            except OSError as error:
                time.sleep(_SECONDS_TO_NOTICE)  # for the scheduler to miss the worker that died
                raise CancelledError from error


class _Parcel:
    """Hides tuples and dataclasses from Dask, which would take them apart."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents


def _each(function: Callable[[Any, Any], Result], shared: Any, tasks: Any) -> list[Result]:
    return [function(shared, task) for task in tasks]


def _call(function: Callable[[Any, Any], Result], shared: Any, task: _Parcel) -> Result:
    return function(shared.contents if isinstance(shared, _Parcel) else shared, task.contents)


_remote: ContextVar[_Remote | None] = ContextVar("pygrfdens_remote", default=None)
_kept: ContextVar[Executor | None] = ContextVar("pygrfdens_pool", default=None)


@contextmanager
def use_executor(executor: Any) -> Iterator[None]:
    """Within the block, run the tasks of fits, predictions and errors on `executor`.

    `executor` is a `dask.distributed.Client` or a `concurrent.futures.Executor`. A client is
    sent the data once, and its workers pass it on. If it has no worker yet, the work waits for one.
    A plain executor gets the data with every task. Results are bit-identical to a local run on
    the same kind of processor.
    """
    if not isinstance(executor, Executor) and not hasattr(executor, "get_executor"):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
            f"not {type(executor).__name__}."
        )
    remote = _Remote(executor)
    token = _remote.set(remote)
    try:
        yield
    finally:
        remote.release()
        _remote.reset(token)


def _default_threads() -> int:
    """The cores that affinity and a container's quota allow, unless the caller shares them out."""
    # joblib's process pools and Dask's workers give each process its share this way.
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdecimal() and int(limit):
        return min(int(limit), joblib.cpu_count())
    is_in_pool = joblib.parallel.get_active_backend()[0].nesting_level
    return 1 if is_in_pool else joblib.cpu_count()


@dataclass(frozen=True)
class Runner:
    """Where tasks run. Callers cut work into tasks without regard to `n_jobs`."""

    n_jobs: int | None = 1
    progress: bool | str = False
    local: bool = False

    @property
    def n_threads(self) -> int:
        if self.n_jobs is None:
            return _default_threads()
        return self.n_jobs if self.n_jobs > 0 else max(1, joblib.cpu_count() + 1 + self.n_jobs)

    @property
    def threads(self) -> Runner:
        """The same threads, with no bar and no cluster: for steps too small for either."""
        return Runner(self.n_jobs, local=True)

    @property
    def quiet(self) -> Runner:
        """The same threads or cluster, with no bar: for the steps within one that has a bar."""
        return Runner(self.n_jobs, local=self.local)

    def map(
        self,
        function: Callable[[Any, Any], Result],
        shared: Any,
        tasks: Sequence[Any],
        label: str | None = None,
        slow: bool = False,
    ) -> Iterator[Result]:
        """Yield `function(shared, task)` for each task; a `label` allows a progress bar.

        A single task is not worth sending to a cluster, unless it is `slow`.
        """
        with self.bar(label if len(tasks) > 1 else None, len(tasks)) as advance:
            for result in self._results(function, shared, tasks, slow):
                advance()
                yield result

    def delegate(self, function: Callable[..., Result], shared: Any, task: Any) -> Result:
        """`function(shared, task, runner)`, whose many short steps stay where it runs.

        That is on one worker of a cluster, where sending each step would cost more than the step.
        """
        remote = None if self.local else _remote.get()
        if remote is None:
            return function(shared, task, self.threads)
        (result,) = remote.map(partial(function, runner=SERIAL), shared, [task])
        return result

    @contextmanager
    def bar(self, label: str | None, total: int) -> Iterator[Callable[[], object]]:
        """A function to call after each of `total` steps."""
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if label is None or not (watched if self.progress == "auto" else self.progress):
            yield lambda: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, delay=_PROGRESS_DELAY, leave=False) as bar:
            yield bar.update

    def _results(
        self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any], slow: bool
    ) -> Iterator[Result]:
        remote = None if self.local else _remote.get()
        if remote is not None and len(tasks) > (0 if slow else 1):
            yield from remote.map(function, shared, tasks)
        elif len(tasks) <= 1 or self.n_threads == 1:
            yield from (function(shared, task) for task in tasks)
        else:
            with nullcontext(kept) if (kept := _kept.get()) else self._pool() as pool:
                yield from _in_order(pool, function, shared, tasks, 3 * self.n_threads)

    @contextmanager
    def keeping_threads(self) -> Iterator[None]:
        """Within the block, this thread's many short `map` calls share one pool."""
        with self._pool() as pool:
            token = _kept.set(pool)
            try:
                yield
            finally:
                _kept.reset(token)

    @contextmanager
    def _pool(self) -> Iterator[Executor]:
        # No pool outlives a request: after a fork its threads would be gone.
        pool = ThreadPoolExecutor(self.n_threads)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


SERIAL = Runner(local=True)


def _in_order(
    executor: Executor,
    function: Callable[[Any, Any], Result],
    shared: Any,
    tasks: Sequence[Any],
    in_flight: int,
    is_lost: Callable[[], bool] = lambda: False,
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(
                executor.submit(in_this_language(_call), function, shared, _Parcel(task))
            )
            if len(pending) >= in_flight:
                yield _finish(pending.popleft(), is_lost)
        while pending:
            yield _finish(pending.popleft(), is_lost)
    finally:
        for future in pending:
            future.cancel()


def _finish(future: Future[Result], is_lost: Callable[[], bool]) -> Result:
    # Short waits let Ctrl-C through on every platform, and inside R.
    while not future.done():
        if is_lost():
            future.cancel()
            raise CancelledError
        wait([future], timeout=0.1)
    return future.result()


def shares(n_rows: int, most: int, count: int = 16) -> list[slice]:
    """Chunks of at most `most` rows, and enough of them to keep several threads busy."""
    return chunks(n_rows, min(most, max(-(-n_rows // count), 256)))


def chunks(n_rows: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows; a single empty one when there are no rows."""
    size = max(size, 1)
    return [slice(start, min(start + size, n_rows)) for start in range(0, max(n_rows, 1), size)]
