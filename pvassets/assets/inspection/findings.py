"""The assets, by flight, from temperatures to located faults and their report."""

from contextlib import suppress
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from pvassets.assets.inspection import checks
from pvassets.assets.inspection.flight import FLIGHTS, INSPECTION, PLANT, Flight
from pvassets.assets.reporting import REPORTS, VERDICTS, notes_of, verdicts, written_report
from pvassets.assets.steps import Made, Product
from pvassets.errors import InputError
from pvassets.formats.thermal import read_thermal
from pvassets.inspection import statistics
from pvassets.inspection.anomalies import ANOMALIES, SIGHTINGS, find_anomalies
from pvassets.project.inspection.limits import FlightLimits
from pvassets.project.inspection.thermal import AnomalySettings, RadiometrySettings
from pvassets.reports.flight import FlightReport, write_flight_report
from pvassets.resources.encodings import read_image


@INSPECTION.step(
    Product(
        "array_temperatures",
        "One row for each array: its temperature over the whole flight.",
        statistics.ARRAY_TEMPERATURES,
        preview="temperature_c",
    ),
    Product(
        "panel_temperatures",
        "One row for each panel: its temperature over the whole flight.",
        statistics.PANEL_TEMPERATURES,
        preview="temperature_c",
        checks=(checks.ALL_SEEN, checks.SHARP_ENOUGH),
    ),
    partitions=FLIGHTS,
    deps=("image_array_temperatures", "image_panel_temperatures", *PLANT),
    uses=lambda flight: (
        flight.chosen(AnomalySettings, RadiometrySettings, FlightLimits),
        flight.plant_uses(),
    ),
)
def array_temperatures(flight: Flight) -> tuple[pd.DataFrame, Made]:
    arrays, panels = statistics.flight_temperatures(
        flight.table("image_array_temperatures"),
        flight.table("image_panel_temperatures"),
        flight.plant,
        flight.settings,
    )
    return arrays, Made(panels, checks.panel_facts(panels, flight.settings))


@INSPECTION.step(
    Product(
        "anomalies",
        "One row for each fault, at its 3D point: its panel, its excess temperature, its severity.",
        ANOMALIES,
        preview="delta_1000_k",
    ),
    Product(
        "sightings",
        "One row for each fault in each image that shows it.",
        SIGHTINGS,
        preview="delta_k",
    ),
    partitions=FLIGHTS,
    deps=("hot_pixels", "cameras", "array_temperatures", "panel_temperatures", *PLANT),
    uses=lambda flight: flight.chosen(AnomalySettings, RadiometrySettings),
)
def anomalies(flight: Flight) -> tuple[Made, Made]:
    notes: list[str] = []
    faults, sightings = find_anomalies(
        flight.table("hot_pixels"),
        flight.table("cameras"),
        flight.table("array_temperatures"),
        flight.table("panel_temperatures"),
        flight.plant,
        flight.frame,
        flight.settings,
        notes,
    )
    counts = {str(severity): int(n) for severity, n in faults["severity"].value_counts().items()}
    return Made(faults, counts, notes, flight.plant.panels), Made(
        sightings, under=flight.plant.panels
    )


def gather_flight(flight: Flight) -> FlightReport:
    """All that a report needs, from the products and the flight's own images."""
    settings, store = flight.settings, flight.store

    def frame(image: str) -> NDArray[Any] | None:
        with suppress(InputError):
            return read_thermal(
                flight.folder / image, settings.tiff_scale_k, settings.tiff_offset_c
            )
        return None

    def corrected(image: str) -> NDArray[Any] | None:
        path = flight.corrected_path(image)
        return read_image(path) if path.exists() else None

    found, skipped = flight.table("cameras"), flight.table("skipped_images")
    facts = store.facts("panel_temperatures", flight.key) | store.facts("cameras", flight.key)
    return FlightReport(
        name=flight.project.name,
        flight=flight.folder.name,
        details=settings,
        generated=flight.project.settings.generated,
        arrays=flight.plant.arrays,
        array_temperatures=flight.table("array_temperatures"),
        panel_temperatures=flight.table("panel_temperatures"),
        cameras=found[~found["image"].isin(skipped["image"])],
        skipped=skipped,
        anomalies=flight.table("anomalies"),
        sightings=flight.table("sightings"),
        sky_temperature_c=settings.sky_temperature_c,
        frame=frame,
        corrected=corrected,
        photo=flight.inputs.photo(flight.frame.crs),
        conditions=checks.conditions(facts),
        checks=list(verdicts(INSPECTION, flight).iloc[:, 1:].itertuples(False, None)),
        settings=_assumptions(flight),
        notes=notes_of(flight, "plant_arrays", "cameras", "anomalies"),
    )


def _assumptions(flight: Flight) -> dict[str, str]:
    chosen = flight.settings
    statistic: str = chosen.representative
    if statistic == "percentile":
        statistic = f"percentile {chosen.temperature_percentile:g}"
    scaled = " at 1,000 W/m²" * chosen.normalise_threshold
    by_angle = " square-on, and by view angle" * (len(chosen.emissivity) > 1)
    return {
        "Coordinate system": flight.frame.crs.name,
        "Emissivity": f"{chosen.emissivity[0]:.3g}{by_angle}",
        "Sky temperature": f"{chosen.sky_temperature_c:g} °C",
        "View angle": f"At most {chosen.max_view_angle_deg:g}° from a panel's normal",
        "Reflections of other arrays": "Left out" if chosen.mask_reflections else "Measured",
        "A panel's temperature": f"Its {statistic}, averaged over the images",
        "A fault": f"{chosen.hot_threshold_k:g} K{scaled} above its panel or array"
        + ("" if chosen.hot_temperature_c is None else f", over {chosen.hot_temperature_c:g} °C")
        + f", in {chosen.min_images} images or more",
        "Severity": f"Moderate from {chosen.moderate_from_k:g} K, serious from "
        f"{chosen.serious_from_k:g} K, urgent from {chosen.urgent_from_k:g} K, at 1,000 W/m²",
    }


@INSPECTION.step(
    Product(
        "flight_report",
        "One row for each file of a flight's report, under reports/inspection.",
        REPORTS,
    ),
    Product(
        "flight_checks", "One row for each asset check, with its verdict on the flight.", VERDICTS
    ),
    partitions=FLIGHTS,
    deps=(
        *("anomalies", "sightings", "array_temperatures", "panel_temperatures", "cameras"),
        *("corrected_temperatures", "skipped_images", "array_footprints", *PLANT),
    ),
    sources=("plant_orthophoto",),
    uses=lambda flight: (
        flight.settings.model_dump(mode="json", exclude={"flight_quiet_s"}),
        flight.project.settings.model_dump(include={"name", "generated"}),
        flight.file_digests("orthophoto"),
    ),
)
def flight_report(flight: Flight) -> tuple[Made, pd.DataFrame]:
    report = gather_flight(flight)
    made = written_report(
        flight,
        flight.store.reports / "inspection" / flight.key / "report",
        lambda html, pdf: write_flight_report(
            report, html, pdf, images=flight.settings.report_images
        ),
    )
    return made, verdicts(INSPECTION, flight)
