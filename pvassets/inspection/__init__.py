"""From a drone's thermal images to located, graded faults."""
