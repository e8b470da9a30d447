"""A Dask client: on a cluster of our own on loopback, or on the user's."""

import logging
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError, version
from multiprocessing import resource_tracker
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import dask.config
from distributed import Client, LocalCluster, get_worker

from cosim.common.errors import InputError

_CONNECT_S = 15
# Nobody watches our own cluster, and by default Dask's watch on itself takes a tenth of a core.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
}
_REMEDY = "Install the same release on every worker."


@contextmanager
def _without_main_script() -> Iterator[None]:
    """A spawned worker imports the user's script again, and would start the study again. Ours need none of it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Workers started meanwhile never see Ctrl-C. Only this process does, and it stops them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its first start would let the signal through again
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _with_usual_malloc() -> dict[str, Any]:
    """Dask has glibc give freed memory back at once. Faulting it in again takes a quarter of a short run."""
    key = "distributed.nanny.pre-spawn-environ"
    return {key: {name: value for name, value in dask.config.get(key).items() if name != "MALLOC_TRIM_THRESHOLD_"}}


def _local_cluster(stack: ExitStack, workers: int) -> Any:
    stack.enter_context(_without_main_script())
    stack.enter_context(dask.config.set(_QUIET | _with_usual_malloc()))
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True))
    with _ctrl_c_held():
        cluster = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(cluster)


def checked_task(function: Callable[..., Any]) -> Callable[..., tuple[str | None, Any]]:
    """A task that calls ``function`` only on a worker with this release, whenever that worker joined.

    It gives a complaint and None, or else None and the result. Another release may lack any name of this one,
    so the task is a nested function, which travels by value, and its arguments must be plain data.
    """
    ours, name = version("der-cosim"), f"{function.__module__}:{function.__name__}"

    def task(*arguments: Any) -> tuple[str | None, Any]:
        try:
            theirs = f"der-cosim {version('der-cosim')}"
        except PackageNotFoundError:
            theirs = "no der-cosim"
        if theirs != f"der-cosim {ours}":
            return f"the worker at {get_worker().address} has {theirs}, and this is {ours}. {_REMEDY}", None
        return None, resolve_name(name)(*arguments)

    return task


def _require_same_release(client: Any) -> None:
    """Of the workers that are there already, so that a study does not begin only to stop."""
    try:
        releases = set(client.run(version, "der-cosim").values())
    except ImportError as error:
        raise InputError("der-cosim is not installed on every worker of the cluster.") from error
    if releases - {version("der-cosim")}:
        raise InputError(
            f"the workers have der-cosim {', '.join(sorted(releases))}, and this is {version('der-cosim')}. {_REMEDY}"
        )


@contextmanager
def connected(workers: int, scheduler: str | None) -> Iterator[Any]:
    """A cluster that was started here is stopped afterwards. The user's is left running."""
    with ExitStack() as stack:
        address = scheduler or _local_cluster(stack, workers)
        try:
            # Results come straight from our own workers. Another cluster's may be behind a firewall.
            client = Client(address, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=not scheduler)  # type: ignore[no-untyped-call]
            stack.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(f'no Dask scheduler answers at "{address}": {error}') from error
        _require_same_release(client)
        yield client
