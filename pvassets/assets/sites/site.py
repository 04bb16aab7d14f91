"""What a site study's step can ask for: its system, its weather and its log."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pvassets.assets.steps import Partitions, Pipeline, Task
from pvassets.assets.weather import WEATHER_SOURCE, project_sky, stored_sky, weather_uses
from pvassets.errors import SettingsError
from pvassets.project.project import PROJECT_FILE, Project
from pvassets.project.systems import SystemSettings
from pvassets.resources.files import fingerprint
from pvassets.resources.store import key_for
from pvassets.sites.system import System, make_system
from pvassets.solar.sky import Sky

_last_read: dict[str, Sky] = {}


def systems_of(project: Project) -> dict[str, SystemSettings]:
    """By partition key."""
    return {key_for(system.name): system for system in project.settings.systems}


class Site(Task):
    """A task of one system's study."""

    @property
    def settings(self) -> SystemSettings:
        return systems_of(self.project)[self.key]

    @cached_property
    def system(self) -> System:
        try:
            return make_system(self.settings, self.project.settings.weather)
        except SettingsError as error:
            raise SettingsError(f"{self.project.folder / PROJECT_FILE}: {error}") from None

    @cached_property
    def sky(self) -> Sky:
        return stored_sky(self, "system_weather", self.key)

    def read_sky(self) -> Sky:
        """From the weather file, which is read once for all systems in one place."""
        if self.digests is None:  # on a cluster's worker
            return project_sky(self.project, self.settings.site)
        key = fingerprint([weather_uses(self), self.settings.site])
        if (sky := _last_read.get(key)) is None:
            _last_read.clear()
            sky = _last_read[key] = project_sky(self.project, self.settings.site)
        return sky

    def logs(self) -> list[Path]:
        measured = self.settings.measured
        return self.project.files(
            "path", measured.path if measured else (), (".csv", ".xlsx", ".txt")
        )

    def described(self, *without: str) -> Any:
        """The system's settings, for a fingerprint."""
        return self.settings.model_dump(mode="json", exclude=set(without))


SYSTEMS = Partitions("systems", index="systems", separate=True, travels=True)

SITES = Pipeline(
    "systems",
    Site,
    {
        "system_settings": "The [[systems]] of pvassets.toml.",
        "power_logs": "Each system's log, of `measured`.",
        **WEATHER_SOURCE,
    },
)
