"""The [inspection] section, and flight.toml."""
