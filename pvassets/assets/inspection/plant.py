"""The assets that all flights share: the plant, and the list of flights."""

from pvassets.assets.inspection import checks
from pvassets.assets.inspection.flight import INSPECTION, Flight
from pvassets.assets.steps import Made, Product
from pvassets.inspection.plant import PLANT_ARRAYS, PLANT_PANELS, PLANT_PARTS
from pvassets.schema import Column, Schema

FLIGHT_LIST = Schema(
    (
        Column("key", "str", "The partition key: the folder's name, made safe for a file"),
        Column("folder", "str", "The flight's folder, from the project's"),
    )
)


@INSPECTION.step(
    Product(
        "plant_arrays",
        "One row for each array: its 3D outline, block and inverter, and the quality of its fit.",
        PLANT_ARRAYS,
        totals=("panels",),
        preview="rmse_m",
        checks=(checks.ARRAYS_BUILT,),
    ),
    Product(
        "plant_parts",
        "One row for each plane of an array, which follows the terrain in parts.",
        PLANT_PARTS,
        preview="tilt_deg",
    ),
    Product(
        "plant_panels",
        "One row for each panel, with its 3D polygon.",
        PLANT_PANELS,
        preview="column",
    ),
    sources=("array_layer", "plant_models"),
    uses=Flight.plant_uses,
)
def plant_arrays(project: Flight) -> tuple[Made, Made, Made]:
    arrays, parts, panels = project.inputs.plant()
    return Made(arrays, checks.plant_facts(arrays), project.inputs.notes), Made(parts), Made(panels)


def _listed(project: Flight) -> dict[str, str]:
    return {
        key: project.project.label(path) for key, path in project.inputs.flight_folders().items()
    }


@INSPECTION.step(
    Product("flights", "One row for each flight, and so for each partition.", FLIGHT_LIST),
    sources=("flight_folders",),
    uses=lambda project: (_listed(project), project.inputs.notes),
)
def flights(project: Flight) -> Made:
    found = _listed(project)
    rows = FLIGHT_LIST.table({"key": key, "folder": folder} for key, folder in found.items())
    return Made(rows, {"keys": sorted(found)}, list(dict.fromkeys(project.inputs.notes)))
