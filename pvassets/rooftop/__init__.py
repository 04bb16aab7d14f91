"""From points and outlines to the best panel layout on every roof."""
