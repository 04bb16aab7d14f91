"""What an inspection step can ask for: its flight's folder and settings, and the plant."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pvassets.assets.inspection.inputs import InspectionInputs
from pvassets.assets.steps import Partitions, Pipeline, Task
from pvassets.errors import InputError
from pvassets.geo.local import LocalFrame
from pvassets.inspection.flight import flight_files
from pvassets.inspection.plant import Plant, plant_frame
from pvassets.project.inspection.plant import PlantSettings
from pvassets.project.inspection.settings import (
    FLIGHT_FILE,
    InspectionSettings,
    PlantFiles,
    flight_settings,
)
from pvassets.resources.files import fingerprint
from pvassets.resources.store import WHOLE

PLANT = ("plant_arrays", "plant_parts", "plant_panels")


class Flight(Task):
    """An inspection task. One with no partitions has the project's settings, and no folder."""

    @property
    def _project_settings(self) -> InspectionSettings:
        assert self.project.settings.inspection is not None
        return self.project.settings.inspection

    @cached_property
    def folder(self) -> Path:
        found = InspectionInputs(self.project, self._project_settings).flight_folders()
        if self.key not in found:
            raise InputError(f"The flight {self.key} is no longer there. Copy it in again.")
        return found[self.key]

    @cached_property
    def settings(self) -> InspectionSettings:
        if self.key == WHOLE:
            return self._project_settings
        return flight_settings(self._project_settings, self.folder, self.project.folder)

    @cached_property
    def inputs(self) -> InspectionInputs:
        return InspectionInputs(self.project, self.settings)

    def file_digests(self, *keys: str) -> dict[str, Any]:
        return self.digests_by_key({key: self.inputs.files(key) for key in keys})

    def content(self) -> str:
        """A digest of the flight's images, camera file and logs."""
        files = [path for path in flight_files(self.folder) if path.name.lower() != FLIGHT_FILE]
        return fingerprint(self.digests_of(files))

    def plant_uses(self) -> Any:
        return self.file_digests(*PlantFiles.model_fields), self.chosen(PlantSettings)

    @cached_property
    def plant(self) -> Plant:
        """The project's plant, unless the flight's own settings describe another."""
        names = {*PlantFiles.model_fields, *PlantSettings.model_fields}
        own, shared = (s.model_dump(include=names) for s in (self.settings, self._project_settings))
        return Plant(*map(self.shared, PLANT)) if own == shared else self.inputs.plant()

    @cached_property
    def frame(self) -> LocalFrame:
        return plant_frame(self.plant)

    def corrected_path(self, image: str) -> Path:
        return (self.store.folder("corrected_temperatures", self.key) / image).with_suffix(".tif")


FLIGHTS = Partitions("flights", index="flights", separate=True)

INSPECTION = Pipeline(
    "inspection",
    Flight,
    {
        "array_layer": "The points or outlines of `arrays`, and the polygons of `boundary`.",
        "plant_models": "The surface and terrain models of `dsm` and `dtm`.",
        "plant_orthophoto": "The aerial photographs of `orthophoto`.",
        "flight_folders": "Each flight's images, camera file, logs and flight.toml.",
    },
)
