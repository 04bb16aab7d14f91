"""Settings for filling the true shape of a surface with rows."""

from pydantic import Field

from pvassets.project.section import Section


class FreeSettings(Section):
    """How free layouts are searched, and the rules that they keep."""

    min_group_panels: int = Field(2, ge=1, le=100)
    """Fewer panels than this, side by side or edge to edge, are not worth building."""
