"""Settings of the faults' classes, their losses and their history."""

from pydantic import Field

from pvassets.project.section import Section


class GradingSettings(Section):
    """What a fault means and costs, and when it is the same as an earlier one."""

    fault_rules: str | None = None
    """A table of classes, actions and lost shares. Export the product `fault_rules` for a start."""
    module_power_w: float | None = Field(None, ge=5, le=2000)
    """A module's rated power. Without it, the panels' own `power_w`, or else their area, counts."""
    module_efficiency: float = Field(0.2, gt=0, le=0.5)
    """The share of 1,000 W/m² that a module of unknown power turns into electricity."""
    history_place_m: float = Field(0.45, gt=0, le=3)
    """Hot spots of two flights this close on one panel are one fault."""
    history_distance_m: float = Field(2.5, gt=0, le=20)
    """The same on the map, where the two flights' plants differ."""
    worse_by_k: float = Field(3.0, gt=0)
    """A fault is worse when its ΔT at 1,000 W/m² has risen by this, and by `worse_by_share`."""
    worse_by_share: float = Field(0.25, ge=0)
    """The same rise, as a share of the earlier ΔT."""
