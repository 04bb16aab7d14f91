"""Sun, sky, shade and yield: the one solar model that every pipeline uses."""
