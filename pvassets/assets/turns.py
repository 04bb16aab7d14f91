"""A run's turn on the products: what it clears up first, and how the next knows that it ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pvassets.assets.builder import Builder
from pvassets.assets.graph import STEPS
from pvassets.assets.steps import Ref
from pvassets.resources.abandoned import HOLDS, fail_holders, holding_tags
from pvassets.resources.locks import locked
from pvassets.resources.space import disk_full, require_room

if TYPE_CHECKING:
    import dagster as dg


@contextmanager
def writing(builder: Builder) -> Iterator[None]:
    """Call it with the lock held. The mark stays if the run does not come to its end."""
    store = builder.store
    store.remove_partial_files()
    require_room(store.root)
    with store.writable():
        store.unfinished.touch()
    builder.forget()
    yield
    store.remove_partial_files()  # those of a worker that was killed
    store.unfinished.unlink(missing_ok=True)


def switched_off(builder: Builder) -> list[Ref]:
    """The products of pipelines whose section is no longer in the settings."""
    off = (asset for asset, step in STEPS.items() if not step.pipeline.is_on(builder.project))
    return [Ref(asset, key) for asset in off for key in builder.store.traces(asset)]


@contextmanager
def taking_turn(builder: Builder, instance: "dg.DagsterInstance", run_id: str) -> Iterator[None]:
    """For an op of a run that Dagster launched."""
    with locked(builder.store), writing(builder):
        fail_holders(instance, builder.store)
        instance.add_run_tags(run_id, holding_tags(builder.store))
        try:
            builder.set_aside(switched_off(builder))
            yield
        except Exception as error:
            # A failed tile fails the run, which still comes to an orderly end.
            if not disk_full(error, builder.store.root):
                builder.store.unfinished.unlink(missing_ok=True)
            raise
        finally:
            instance.add_run_tags(run_id, {HOLDS: "nothing"})
