"""The inspection pipeline's assets."""

# Importing a module declares its steps, so this is the order in which they run.
# isort: off
from pvassets.assets.inspection.flight import INSPECTION
from pvassets.assets.inspection import plant, poses, images, findings, report  # noqa: F401

__all__ = ["INSPECTION"]
