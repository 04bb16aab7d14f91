"""Settings for fitting outlines to their roofs, and for judging each building's result."""

from pvassets.project.section import Section


class QualitySettings(Section):
    """How given outlines are moved onto their roofs, and how far a building is trusted."""
