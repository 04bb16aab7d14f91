"""Settings for finding ground, buildings and trees."""

from pvassets.project.section import Section


class ClassSettings(Section):
    """How ground, buildings and trees are found where the survey does not name them."""
