"""The keys of a section in words, for a new pvassets.toml and for the manual."""

import json
from typing import NamedTuple

from pvassets.project.loading import known_keys
from pvassets.project.section import Section


class Key(NamedTuple):
    name: str
    default: str
    """As TOML; empty where the key has none."""
    description: str


def described_keys(model: type[Section]) -> list[Key]:
    """A section's own keys, without the sections inside it."""
    inner = known_keys(model)
    keys = []
    for name, field in model.model_fields.items():
        if name not in inner:
            value = None if field.is_required() else field.get_default(call_default_factory=True)
            default = "" if value in (None, (), {}) else json.dumps(value, ensure_ascii=False)
            keys.append(Key(name, default, " ".join((field.description or "").split())))
    return keys
