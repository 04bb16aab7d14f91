"""The Dagster code location, on the project that PVASSETS_PROJECT names, else on the demo."""

import dagster as dg

from pvassets.assets.dagster_assets import ASSETS, JOBS, SOURCES
from pvassets.resources.bindings import (
    CatalogueResource,
    DaskResource,
    ProductIOManager,
    ProjectResource,
)
from pvassets.sensors.flights import new_flights
from pvassets.sensors.partitions import new_blocks, new_systems, new_tiles
from pvassets.sensors.web_map import new_results


def build_definitions(project: ProjectResource) -> dg.Definitions:
    return dg.Definitions(
        assets=[*SOURCES, *ASSETS.values()],
        jobs=list(JOBS.values()),
        sensors=[new_tiles, new_flights, new_blocks, new_systems, new_results],
        resources={
            "project": project,
            "dask": DaskResource(),
            "products": ProductIOManager(project=project),
            "catalogue": CatalogueResource(project=project),
            "command": dg.ResourceDefinition.none_resource("Set by `pvassets run` alone."),
        },
        # Dask spreads the work. A process for each step would only add its start-up.
        executor=dg.in_process_executor,
    )


defs = build_definitions(ProjectResource.from_environment())
