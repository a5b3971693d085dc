"""Running tasks in this process, on all local cores, or on a Dask cluster, with one result."""

from __future__ import annotations

import os
import secrets
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import Field

from netctl._base import limits
from netctl._base.cluster import connect
from netctl._base.errors import InfeasibleError, InputError, import_extra
from netctl._base.native import cores, one_blas_thread, single_threaded
from netctl._base.settings import PositiveCount, Settings
from netctl._controller.controller import Controller
from netctl._studies.workspace import Point, Workspace

T = TypeVar("T")

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_MOST_DEATHS = 5


class _Choice(Settings):
    workers: Annotated[PositiveCount, Field(le=limits.WORKERS)] | None = None
    scheduler: str | None = None


class StudyFiles(NamedTuple):
    """All that a worker needs besides its tasks, so that it needs no shared disk."""

    identity: str
    files: dict[str, bytes]
    source: str
    designs: dict[str, Controller]


_workspaces: dict[str, Workspace] = {}


def _workspace(study: StudyFiles) -> Workspace:
    if (workspace := _workspaces.get(study.identity)) is None:
        _workspaces.clear()
        workspace = _workspaces[study.identity] = Workspace(
            study.files, study.source, study.designs
        )
    return workspace


def _start_worker(study: StudyFiles, parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()
    _workspace(study)


def _next(take: Callable[[], int]) -> int | None:
    try:
        return take()
    except IndexError:
        return None


def _perform(study: StudyFiles, work: Callable[[Workspace, Any], T], task: Any) -> T:
    # One thread also keeps rounding the same wherever a task runs.
    with single_threaded(), one_blas_thread():
        return work(_workspace(study), task)


class Workers:
    def __init__(
        self, files: dict[str, bytes], source: str, workers: int | None, scheduler: str | None
    ) -> None:
        choice = _Choice(workers=workers, scheduler=scheduler)
        self._files = StudyFiles(secrets.token_hex(), files, source, {})
        self._count, self._scheduler = choice.workers or cores(), choice.scheduler
        self._stack = ExitStack()
        self._pool: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()
        _workspaces.pop(self._files.identity, None)

    def design_here(self, point: Point, share: bool) -> Controller:
        """With `share`, workers that start later get it, and need not make it again."""
        workspace = _workspace(self._files)
        if isinstance(found := workspace.design(point), InfeasibleError):
            raise found
        if share:
            self._files.designs[workspace.design_key(point)] = found
        return found

    def as_finished(
        self, work: Callable[[Workspace, Any], T], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, T]]:
        """Each task's position and result."""
        if self._scheduler and tasks:
            yield from self._on_cluster(work, tasks)
        elif self._count > 1 and len(tasks) == 1:
            with one_blas_thread():  # a lone task may spread over the cores itself
                found = work(_workspace(self._files), tasks[0])
            yield 0, found
        elif self._count > 1 and tasks:
            yield from self._on_processes(work, tasks)
        else:
            yield from ((i, _perform(self._files, work, task)) for i, task in enumerate(tasks))

    def map(self, work: Callable[[Workspace, Any], T], tasks: Sequence[Any]) -> list[T]:
        found = dict(self.as_finished(work, tasks))
        return [found[i] for i in range(len(tasks))]

    def _on_processes(
        self, work: Callable[[Workspace, Any], T], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, T]]:
        # Unlike multiprocessing, loky needs no `__main__` guard in the user's script.
        from loky import ProcessPoolExecutor

        waiting, deaths = dict(enumerate(tasks)), 0
        while waiting:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(
                    self._count - 1,  # this process is the other one
                    initializer=_start_worker,
                    initargs=(self._files, os.getpid()),
                    env=dict.fromkeys(_THREAD_COUNTS, "1"),
                )
                self._stack.callback(self._pool.shutdown, kill_workers=True)
            try:
                for i, result in self._sharing(work, dict(waiting)):
                    yield i, result
                    del waiting[i]
            except BrokenExecutor:
                self._pool, deaths = None, deaths + 1
                if deaths == _MOST_DEATHS:
                    raise InputError(
                        "workers: they keep dying, perhaps for lack of memory. Use fewer; "
                        "the same command resumes."
                    ) from None

    def _sharing(
        self, work: Callable[[Workspace, Any], T], tasks: dict[int, Any]
    ) -> Iterator[tuple[int, T]]:
        """Threads feed the workers from the front; this process works from the back."""
        pool, light, todo = self._pool, self._files._replace(files={}, designs={}), deque(tasks)
        finished: SimpleQueue[tuple[int, Any, Exception | None]] = SimpleQueue()

        def feed(i: int | None) -> None:
            while i is not None:
                try:
                    finished.put((i, pool.submit(_perform, light, work, tasks[i]).result(), None))
                except Exception as error:
                    finished.put((i, None, error))
                    return
                i = _next(todo.popleft)

        # With tasks to spare, each worker has its next one waiting while this process is busy.
        depth = 2 if len(tasks) >= 8 * self._count else 1
        for _ in range(depth * (self._count - 1)):
            threading.Thread(target=feed, args=(_next(todo.popleft),), daemon=True).start()
        try:
            for _ in tasks:
                if finished.empty() and (own := _next(todo.pop)) is not None:
                    yield own, _perform(self._files, work, tasks[own])
                    continue
                i, result, error = finished.get()
                if error:
                    raise error
                yield i, result
        finally:
            todo.clear()

    def _on_cluster(
        self, work: Callable[[Workspace, Any], T], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, T]]:
        distributed = import_extra("distributed", "cluster")
        if self._pool is None:
            assert self._scheduler is not None
            self._pool = self._stack.enter_context(connect(self._scheduler))
            # A task's result, unlike scattered data, is made again when its worker dies.
            self._shared = self._pool.submit(StudyFiles, *self._files, pure=False)
        jobs = {
            self._pool.submit(_perform, self._shared, work, task, pure=False): i
            for i, task in enumerate(tasks)
        }
        try:
            for job in distributed.as_completed(jobs, loop=self._pool.loop):
                yield jobs.pop(job), job.result()
        except distributed.KilledWorker:
            raise InputError(
                "scheduler: a task keeps killing its workers, perhaps for lack of memory. "
                "Give them more; the same command resumes."
            ) from None
