"""Settings for one run, laid over those of pvassets.toml."""

from collections.abc import Mapping
from typing import Any


def overlaid(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Sections are merged key by key, and None gives a key its default back."""
    merged = dict(values)
    spellings = {key.lower(): key for key in values}
    for typed, value in overrides.items():
        key = spellings.get(str(typed).lower(), str(typed))
        if value is None:
            merged.pop(key, None)
        elif key.lower() == "systems":
            merged[key] = _systems(merged.get(key, []), value)
        elif isinstance(value, Mapping):
            under = merged.get(key)
            # An empty section would switch its pipeline on.
            if section := overlaid(under if isinstance(under, Mapping) else {}, value):
                merged[key] = section
        else:
            merged[key] = value
    return merged


def _name(system: Mapping[str, Any]) -> Any:
    return next((value for key, value in system.items() if str(key).lower() == "name"), None)


def _systems(given: Any, changes: Any) -> Any:
    """A change with a name is for that system, and one with none for all.

    No system is dropped, since its products would be removed with it.
    """
    systems = [given] if isinstance(given, Mapping) else list(given)
    for change in changes if isinstance(changes, list | tuple) else [changes]:
        if not isinstance(change, Mapping):
            return changes
        if _name(change) not in (None, *map(_name, systems)):
            systems.append({})
        systems = [
            overlaid(system, change)
            if not system or _name(change) in (None, _name(system))
            else system
            for system in systems
        ]
    return systems
