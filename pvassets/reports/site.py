"""The report of a site study: one system, its orientation, and its measured power."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pvassets.solar.sky import Sky

if TYPE_CHECKING:
    from pvassets.sites.comparison import Comparison
    from pvassets.sites.system import System


@dataclass(frozen=True)
class SiteReport:
    """All that the report shows. Frames have the columns of the products, for one system."""

    name: str
    """The project's."""
    generated: bool
    system: "System"
    sky: Sky
    series: pd.DataFrame
    days: pd.DataFrame
    months: pd.DataFrame
    years: pd.DataFrame
    losses: pd.DataFrame
    sky_models: pd.DataFrame
    comparison: "Comparison"
    orientation_yields: pd.DataFrame
    best_orientations: pd.DataFrame
    tracking_gains: pd.DataFrame
    tracker_schedule: pd.DataFrame
    checks: list[tuple[str, bool, str]] = field(default_factory=list)
    """Each check's name, verdict and detail."""
    notes: list[str] = field(default_factory=list)


def write_site_report(report: SiteReport, html: Path, pdf: Path) -> list[str]:
    """Write one self-contained page and its A4 PDF. Returns notes, such as why there is no PDF."""
    from pvassets.reports.pages import write_report

    return write_report("site.html", Path(html), Path(pdf), report=report)
