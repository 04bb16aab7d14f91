"""Sensors that notice new inputs."""
