"""Settings for building outlines that are given in files."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pvassets.project.section import Section, as_list

_Values = Annotated[tuple[str | bool | int | float, ...], BeforeValidator(as_list)]


class OutlineSettings(Section):
    """How the files of `buildings` become outlines."""

    building_id: str | None = Field(None, min_length=1)
    """The field that names each building. Without it, a building is named after its position."""

    buildings_layer: str | None = Field(None, min_length=1)
    """The layer to read, where a file has several that could hold buildings."""

    exclude: dict[str, _Values] = Field(default_factory=dict)
    """Buildings that get no panels, by field and values: { currentUse = ["3_industrial"] }."""

    min_outline_m2: float = Field(0.25, gt=0, le=1000)
    """Smaller outlines, and smaller scraps left by repairs or clipping, are left out."""

    max_multipart_spread_m: float = Field(250.0, ge=0, le=2000)
    """An outline of several polygons stays one building unless it is wider than this."""
