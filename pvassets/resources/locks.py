"""Taking turns on a products' folder. The system lets go of a killed run's lock."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import Timeout

from pvassets.errors import ProductError
from pvassets.resources.store import ProductStore


@contextmanager
def locked(store: ProductStore) -> Iterator[None]:
    lock = store.lock()
    with store.writable():
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run in {store.root} to end.", file=sys.stderr, flush=True)
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def at_rest(store: ProductStore) -> Iterator[bool]:
    """For a reader: no run changes the products meanwhile. Gives whether the lock is held.

    It is not where nothing has run yet, or where the folder is read-only.
    """
    with ExitStack() as stack:
        held = False
        if store.lock_path.exists():
            with suppress(ProductError):
                stack.enter_context(locked(store))
                held = True
        yield held
