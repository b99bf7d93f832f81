"""An executor that isolates jobs, so that a killed job (out of memory) fails no other."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from threading import Lock
from typing import Any, override


class ProcessPerJob(ThreadPoolExecutor):
    """Runs each job in its own process, since one killed worker fails a shared pool's other jobs.

    Leaving the `with` block by an exception kills the running jobs and cancels the others.
    """

    def __init__(self, max_workers: int | None = None) -> None:
        super().__init__(max_workers)
        self._pools: set[ProcessPoolExecutor] = set()
        self._pools_lock = Lock()
        self._is_aborted = False

    @override
    def submit(
        self, job: Callable[..., Any], /, *arguments: Any, **keyword_arguments: Any
    ) -> Future[Any]:
        return super().submit(self._run_in_new_process, job, *arguments, **keyword_arguments)

    @override
    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        if kind is not None:
            with self._pools_lock:
                self._is_aborted = True
                for pool in self._pools:
                    pool.kill_workers()
        self.shutdown(cancel_futures=kind is not None)

    def _run_in_new_process(
        self, job: Callable[..., Any], /, *arguments: Any, **keyword_arguments: Any
    ) -> Any:
        # Forking a process that has threads can deadlock.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            with self._pools_lock:
                if self._is_aborted:
                    raise CancelledError
                future = pool.submit(job, *arguments, **keyword_arguments)
                self._pools.add(pool)
            try:
                return future.result()
            finally:
                with self._pools_lock:
                    self._pools.remove(pool)
