"""How arrays and their panels are built."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from pvassets.project.section import Section

FIELD_DEFAULTS = {
    "block_id": "block_id",
    "invert_id": "inverter_id",
    "mod_rows": "array_rows",
    "mod_column": "array_columns",
    "mount": "array_mount",
    "cells_rows": "cells_rows",
    "cells_cols": "cells_columns",
    "cell_size": "cell_size_m",
    "min_hgt": "min_array_height_m",
    "max_hgt": "max_array_height_m",
    "parts": "array_parts",
    "enabled": "arrays_enabled",
    "edited": "arrays_edited",
    "tilt": "array_tilt_deg",
    "height": "array_height_m",
    "azimuth": "array_azimuth_deg",
    "ground": "ground_height_m",
    "width": "tracker_width_m",
}
"""Each field of the array layer but `id`, and the setting that holds its default."""

FIXED, TRACKER = 1, 2
_MOUNTS = dict.fromkeys(("tracker", "tracking", "singleaxis", "hsat", "seguidor"), TRACKER)
_MOUNTS |= dict.fromkeys(("fixed", "fixedtilt", "fija", "fijo"), FIXED)


def mount_named(text: str) -> int | None:
    return _MOUNTS.get("".join(filter(str.isalpha, text.lower())))


class ArrayValues(Section):
    """What the layer may state for each array. As settings, they are the defaults."""

    block_id: str = "1"
    """The block of an array with no `block_id`."""
    inverter_id: str = "1"
    """The inverter of an array with no `invert_id`."""
    array_rows: int = Field(2, ge=0, le=100)
    """Rows of panels (`mod_rows`); 0 works them out."""
    array_columns: int = Field(0, ge=0, le=2000)
    """Columns of panels (`mod_column`); 0 works them out."""
    array_mount: int = Field(1, ge=0)
    """The mount (`mount`): 1 or "fixed", or 2 or "tracker", which turns about its long axis."""
    cells_rows: int = Field(12, ge=1, le=300)
    """Rows of cells in a panel that stands upright (`cells_rows`)."""
    cells_columns: int = Field(6, ge=1, le=300)
    """Columns of cells in a panel that stands upright (`cells_cols`)."""
    cell_size_m: float = Field(0.125, ge=0.005, le=1)
    """The side of a cell (`cell_size`)."""
    min_array_height_m: float = Field(0.3, ge=0)
    """What is lower than this above the ground is no array (`min_hgt`)."""
    max_array_height_m: float = Field(3.0, gt=0)
    """A point finds no array that is higher than this above the ground (`max_hgt`)."""
    array_parts: int = Field(4, ge=0, le=2000)
    """Planes along an array (`parts`); 0 works them out. The default rises on rolling ground."""
    arrays_enabled: bool = True
    """Whether an array is inspected (`enabled`)."""
    arrays_edited: bool = False
    """Whether an outline's four corners are kept exactly (`edited`)."""
    array_tilt_deg: float | None = Field(None, ge=0, le=80)
    """The tilt, where no surface model shows the array (`tilt`); a tracker's, as it was drawn."""
    array_height_m: float | None = Field(None, ge=-500, le=9000)
    """Height above the ground of the low edge, or a tracker's axis, with no `dsm` (`height`)."""
    array_azimuth_deg: float | None = Field(None, ge=-360, le=360)
    """Roughly where such an array faces, from true north (`azimuth`); else to the equator."""
    ground_height_m: float | None = Field(None, ge=-500, le=9000)
    """The ground's height in the cameras' datum, where there is no terrain model (`ground`)."""
    tracker_width_m: float | None = Field(None, ge=0.3, le=20)
    """A tracker's true width across its axis (`width`); else it is worked out."""

    @field_validator("array_mount", mode="before")
    @classmethod
    def _mount_by_name(cls, value: Any) -> Any:
        return (mount_named(value) or value) if isinstance(value, str) else value

    @field_validator("block_id", "inverter_id", mode="before")
    @classmethod
    def _number_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value


class PlantSettings(ArrayValues):
    """From the array layer and the height models to panels in 3D."""

    array_fields: dict[str, str] = Field(default={})
    """The layer's own names for fields, such as `{ id = "Name", mod_rows = "filas" }`."""
    other_cell_sizes_m: tuple[Annotated[float, Field(ge=0.005, le=1)], ...] = (0.156,)
    """Tried where no cell size is stated and the default does not fit the array."""
    panel_frame_m: float = Field(0.035, ge=0, le=0.5)
    """The border on each side of a panel's cells, with half of the gap to the next panel."""
    array_height_tolerance_m: float = Field(0.2, ge=0.02, le=2)
    """Cells of the surface model that are further from an array's plane are not on it."""
    array_tilt_tolerance_deg: float = Field(5.0, gt=0, le=90)
    """A part whose tilt is further from the array's takes the array's."""
    max_array_bend_m: float = Field(0.05, ge=0.005)
    """How far the surface may bend away from a part, before the parts are doubled."""
    min_array_inlier_share: float = Field(0.5, ge=0, le=1)
    """With fewer of its cells on its plane, a part is not trusted."""
    array_edge_outlier_cells: float = Field(5.0, ge=1)
    """Stretches of an edge that are further from its line are ignored."""
    min_array_side_m: float = Field(0.7, ge=0.1)
    """The shortest side of an array, on the map."""
    min_array_gap_m: float = Field(0.1, ge=0, le=1)
    """A narrower gap in the surface model lies between panels, and does not end an array."""
    max_array_swelling_m: float = Field(0.25, ge=0, le=1)
    """The most that is cut from each edge of an array found from a point, to fit its panels."""
    module_gap_m: float = Field(0.3, ge=0, le=3)
    """Modules that are further apart belong to different arrays."""
    module_tolerance_m: float = Field(0.08, ge=0.005, le=0.5)
    """How far a drawn module's corner may be moved, to put it on a regular grid."""
    tracker_axis_offset_m: float = Field(0.0, ge=0, le=1)
    """How far a tracker's glass lies above the axis about which it turns."""

    @field_validator("array_fields")
    @classmethod
    def _known_fields(cls, names: dict[str, str]) -> dict[str, str]:
        known = ["id", "array_id", *FIELD_DEFAULTS]
        for name in names:
            if name.lower() not in known:
                raise ValueError(f"`{name}` is no field of an array. Use one of {', '.join(known)}")
        return {name.lower(): own for name, own in names.items()}
