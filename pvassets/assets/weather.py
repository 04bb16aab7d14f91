"""The weather as the pipelines read it, store it and get it back."""

import calendar
from dataclasses import fields
from typing import Any

from pvassets.assets.steps import Made, Task
from pvassets.errors import InputError
from pvassets.project.project import Project
from pvassets.solar.sky import Sky

WEATHER_SOURCE = {"weather": "The weather file of [weather]."}
YEAR_BANDS = ("year", *(month.lower() for month in calendar.month_name[1:]))

# Raise it when a weather file is read otherwise than before: every step that uses one is redone.
_READERS_VERSION = 2
_FACTS = [field.name for field in fields(Sky) if field.name not in ("steps", "notes")]


def project_sky(project: Project, site: tuple[float, float] | None) -> Sky:
    """The project's weather at a latitude and longitude, or else where it was recorded."""
    from pvassets.solar.weather import load_sky  # pvlib is slow to import

    weather = project.settings.weather
    return load_sky(
        project.file("path", weather.path),
        latitude=weather.latitude,
        longitude=weather.longitude,
        stamps=weather.stamps,
        timezone=weather.timezone,
        site=site,
        diffuse_correlation=weather.diffuse_correlation,
    )


def yearly_sky(project: Project, site: tuple[float, float] | None) -> Sky:
    sky = project_sky(project, site)
    if not sky.whole_year:
        raise InputError(
            f"{project.file('path', project.settings.weather.path)} does not cover all twelve "
            "months, and roofs are judged by the year. Give a whole year, such as a typical year "
            "from PVGIS."
        )
    return sky


def weather_uses(task: Task) -> Any:
    weather = task.project.settings.weather
    files = task.digests_of(task.project.files("path", weather.path))
    return files, weather.model_dump(mode="json"), _READERS_VERSION


def made_sky(sky: Sky, project: Project) -> Made:
    weather = project.settings.weather
    facts = {name: getattr(sky, name) for name in _FACTS}
    facts["horizontal_kwh_m2"] = round(sky.horizontal_kwh_m2, 3)
    return Made(sky.steps, facts | weather.model_dump(include={"sky_model", "albedo"}), sky.notes)


def stored_sky(task: Task, asset: str, key: str | None = None) -> Sky:
    """What `made_sky` stored: one partition of it, or an asset that has none."""
    steps = task.store.table(asset, [key]) if key else task.shared(asset)
    facts = task.store.facts(asset, key) if key else task.store.facts(asset)
    return Sky(steps, **{name: facts[name] for name in _FACTS if name in facts})


def sky_in_words(sky: Sky) -> str:
    period = "a year" if sky.whole_year else "in its months"
    return f"{sky.source}: {sky.horizontal_kwh_m2:,.0f} kWh/m² {period} on level ground"
