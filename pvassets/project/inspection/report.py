"""What a flight's report says about its makers, and how much it shows."""

from typing import Literal

from pydantic import Field

from pvassets.project.section import Section

ImageChoice = Literal["nearest", "square", "all"]


class ReportSettings(Section):
    """The report's heading and pictures."""

    site: str = ""
    """The plant's name or address. Without it, the report takes the project's name."""
    client: str = ""
    """For whom the inspection was made."""
    inspector: str = ""
    """Who made it, and signs the report."""
    report_images: ImageChoice = "square"
    """Of a fault's images, the report shows the `nearest`, the most `square`-on, or `all`."""
    report_fault_pages: int = Field(200, ge=1)
    """The most faults that get a page, class 3 and the costliest first. 1,000 are listed."""
