"""The same tasks on Dask distributed. Needs the ``cluster`` extra."""

import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from dtvcli import __version__
from dtvcli.core.base import parallel
from dtvcli.errors import DataError, OptionError

Task = TypeVar("Task")
Value = TypeVar("Value")

CONNECTING, WAITING = 10, 15
"""Seconds to wait for the scheduler, and for a worker when there is none."""
# Evaluated by the workers' own Python, so that it needs nothing of ours.
_PROBE = "__import__('importlib').util.find_spec('dtvcli') and __import__('dtvcli').__version__"


class Cluster:
    """A connection. The scheduler runs a task again if its worker dies."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def spread(
        self,
        work: Callable[..., Value],
        load: Callable[[Task], tuple[Any, ...]],
        store: Callable[[Task, Value | DataError], None],
        tasks: Iterable[Task],
        most: int = 1 << 30,
    ) -> None:
        """``store(task, work(*load(task)))`` for each task, with at `most` so many, or two a thread, in flight."""
        waiting, flying, landed = iter(tasks), dict[Any, Task](), SimpleQueue[Any]()
        room = min(most, 2 * self._threads())
        try:
            while True:
                for task in islice(waiting, max(room - len(flying), 0)):
                    call = _Call(work, load(task))
                    with self._connected():
                        future = self._client.submit(call, pure=False, retries=0)
                    flying[future] = task
                    future.add_done_callback(landed.put)
                if not flying:
                    return
                try:
                    future = landed.get(timeout=1)
                except Empty:
                    room = min(most, 2 * self._threads())
                else:
                    if (outcome := self._outcome(future)) is None:
                        future.add_done_callback(landed.put)
                    else:
                        store(flying.pop(future), outcome)
        finally:
            with suppress(Exception):
                self._client.cancel(list(flying))

    def _outcome(self, future: Any) -> Any:
        """None if the result was lost with its worker, and is being made again."""
        try:
            return future.result(timeout=WAITING)
        except TimeoutError:
            self._threads()
            return None
        except CancelledError:
            self._threads()
            raise DataError(f"the scheduler at {self._address} dropped the work") from None
        except DataError as error:
            return error
        except Exception as error:
            with self._connected():  # or it is not the task that failed
                self._client.nthreads()
            return DataError(f"failed on the cluster ({type(error).__name__}: {str(error)[:200]})")

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise OSError
            yield
        except Exception:
            raise DataError(f"the connection to the scheduler at {self._address} was lost") from None

    def _threads(self) -> int:
        deadline = time.monotonic() + WAITING
        while True:
            with self._connected():
                threads = sum(self._client.nthreads().values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise DataError(f"the cluster at {self._address} has no workers; start some with `dask worker`")
            time.sleep(0.2)

    def check(self) -> None:
        """Refuse a cluster that could not do the work."""
        self._threads()
        with self._connected():
            versions = self._client.run(eval, _PROBE, {}, on_error="ignore")
        for worker, version in versions.items():
            if version != __version__:
                has = f"has dtvcli {version}" if version else "does not have dtvcli"
                raise DataError(f"the worker at {worker} {has}; install dtvcli {__version__} there")


class _Call:
    """A task as one opaque object, so that Dask does not search its arguments for other tasks."""

    __name__ = "dtvcli"

    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._work, self._arguments = work, arguments

    def __call__(self) -> Any:
        with parallel.threads(1):  # a worker's threads are its budget
            return self._work(*self._arguments)


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """A checked cluster."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("scheduler", "needs Dask: in the project's folder, run pip install '.[cluster]'") from None
    for library in ("distributed", "asyncio", "tornado"):  # a lost connection is said once, in a sentence
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        client = Client(address, timeout=CONNECTING, set_as_default=False)
    except (ValueError, TypeError):
        raise OptionError("scheduler", f"must be an address such as tcp://host:8786, not {address!r}") from None
    except Exception:
        raise DataError(f"no Dask scheduler answers at {address}") from None
    try:
        cluster = Cluster(client, address)
        cluster.check()
        yield cluster
    finally:
        with suppress(Exception):
            client.close(timeout=2)
