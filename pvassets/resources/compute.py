"""The Dask client that does the heavy work: local by default, or any scheduler by its address."""

import gc
import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self, TypeVar

from pvassets.errors import SettingsError

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

_TASKS_A_WORKER = 16


class Compute:
    """Starts Dask when the first task comes, since most runs of a finished project have none."""

    def __init__(self, scheduler: str | None = None, workers: int | None = None) -> None:
        self.scheduler = scheduler or os.environ.get("PVASSETS_DASK_SCHEDULER") or None
        self.workers = workers or _workers_from_environment()
        self._clients: dict[bool, Client] = {}
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()
        self._clients.clear()

    def threads(self, heavy: bool) -> int:
        """The threads that one task may use."""
        return 1 if heavy or self.scheduler else self.workers

    def client(self, heavy: bool = True) -> "Client":
        """Heavy work gets worker processes. Light work gets threads, which start at once."""
        processes = bool(self.scheduler) or (heavy and self.workers > 1)
        if processes not in self._clients:
            self._clients[processes] = self._exit.enter_context(self._connect(processes))
        return self._clients[processes]

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], heavy: bool = True
    ) -> Iterator[tuple[int, T | Exception]]:
        """Each call's index and its result, or its error, as they finish."""
        if not calls:
            return
        from distributed import as_completed

        client = self.client(heavy)
        # Wrapped, so that Dask does not search the arguments for keys and graphs of its own.
        futures = {
            client.submit(_Call(function, call), pure=False): n for n, call in enumerate(calls)
        }
        try:
            for future in as_completed(list(futures), loop=client.loop):
                try:
                    result = future.result()
                except Exception as error:  # noqa: BLE001 - a killed worker fails one call alone
                    result = error
                yield futures.pop(future), result
        finally:
            client.cancel(list(futures))

    def spread(self, heavy: bool) -> Callable[[Callable[[Any], T], Iterable[Any]], list[T]]:
        """An ordered `map` for the science, which knows nothing of Dask. An error is raised."""

        def in_order(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
            work = list(items)
            size = len(work) // (_TASKS_A_WORKER * self.workers) + 1
            calls = [(function, work[start : start + size]) for start in range(0, len(work), size)]
            results: dict[int, list[T]] = {}
            for number, result in self.map(_each, calls, heavy):
                if isinstance(result, Exception):
                    raise result
                results[number] = result
            return [one for number in sorted(results) for one in results[number]]

        return in_order

    def _connect(self, processes: bool) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        if self.scheduler:
            try:
                return Client(self.scheduler, set_as_default=False, timeout=15)
            except (OSError, ValueError) as error:
                raise SettingsError(
                    f"No Dask scheduler answers at {self.scheduler} ({error}). Start one there, "
                    "or unset PVASSETS_DASK_SCHEDULER to work on this machine."
                ) from None
        quiet = {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.gil.enabled": False,
            # Dask's own watches would wake fifty times a second, and take turns from the work.
            "distributed.admin.tick.interval": "500ms",
            "distributed.admin.system-monitor.interval": "5s",
            # Tiles differ in size, and an idle worker would wait up to a second for another's.
            "distributed.scheduler.work-stealing-interval": "100ms",
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
            # By default a worker hands each freed array back to the system, and pays for it anew.
            "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
            "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
            "temporary-directory": self._exit.enter_context(tempfile.TemporaryDirectory()),
        }
        self._exit.enter_context(dask.config.set(quiet))
        cluster = LocalCluster(
            n_workers=self.workers if processes else 1,
            threads_per_worker=1 if processes else self.workers,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        client = Client(self._exit.enter_context(cluster), set_as_default=False)
        if processes:
            # Workers import the same libraries, so they collect garbage as seldom as this process.
            client.run(gc.set_threshold, *gc.get_threshold())
        return client


def _each(function: Callable[[Any], T], items: list[Any]) -> list[T]:
    return [function(item) for item in items]


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.__name__ = function.__name__
        self._function, self._arguments = function, arguments

    def __call__(self) -> Any:
        return self._function(*self._arguments)


def _workers_from_environment() -> int:
    text = os.environ.get("PVASSETS_WORKERS", "").strip()
    if not text:
        from dask.system import CPU_COUNT

        return int(CPU_COUNT)
    if not text.isdigit() or int(text) < 1:
        raise SettingsError(f"PVASSETS_WORKERS is {text!r}. Set it to a whole number, 1 or more.")
    return int(text)
