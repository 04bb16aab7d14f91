"""Starting a Dagster run in this process, for the command line."""

import dagster as dg

from pvassets.assets.builder import Builder
from pvassets.assets.dagster_assets import ASSETS, register_partitions
from pvassets.assets.graph import Stage
from pvassets.assets.steps import Step
from pvassets.errors import PvassetsError
from pvassets.resources.abandoned import holding_tags
from pvassets.resources.bindings import ProductIOManager, ProjectResource


def range_tags(instance: dg.DagsterInstance, family: str, keys: list[str]) -> dict[str, str]:
    """For one run of several partitions, which Dagster keeps in the order of their coming."""
    order = [key for key in instance.get_dynamic_partitions(family) if key in keys]
    return {
        "dagster/asset_partition_range_start": order[0],
        "dagster/asset_partition_range_end": order[-1],
    }


def materialise(
    instance: dg.DagsterInstance, builder: Builder, stage: Stage, steps: list[Step], keys: list[str]
) -> None:
    """Run steps of one stage for these keys. Failed partitions are left in `builder.outcomes`."""
    tags, key = holding_tags(builder.store), None
    if stage.partitions:
        register_partitions(instance, stage.partitions.name, builder.keys(stage.partitions))
        if len(keys) == 1:
            key = keys[0]
        else:
            tags |= range_tags(instance, stage.partitions.name, keys)
    project = ProjectResource(folder=str(builder.project.folder), products=str(builder.store.root))
    try:
        dg.materialize(
            [ASSETS[stage.name]],
            selection=[product.name for step in steps for product in step.products],
            partition_key=key,
            tags=tags,
            instance=instance,
            resources={
                "project": project,
                "products": ProductIOManager(project=project),
                "dask": builder.compute,
                "command": builder,
            },
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
        )
    except dg.Failure as failure:
        if isinstance(failure.__cause__, PvassetsError):
            raise failure.__cause__ from None
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
