"""The blocks summed by use and by district, and counted by class of potential."""

import numpy as np
import pandas as pd

from pvassets.blocks.potential import BLOCKS
from pvassets.project.blocks.potential import EnergySettings
from pvassets.schema import Column, Schema

_SUMMED = tuple(
    column
    for column in BLOCKS.columns
    if column.name.startswith(("area", "built", "usable", "mono", "multi", "heat"))
    and column.name.endswith(("_m2", "_kwp", "_kwh"))
)
BLOCK_TOTALS = Schema(
    (
        Column("grouping", "str", "all, use or district"),
        Column("name", "str", "The use or the district"),
        Column("blocks", "int64", "Number of blocks"),
        *_SUMMED,
    )
)
BLOCK_CLASSES = Schema(
    (
        Column("quantity", "str", "usable_m2, mono_kwp, mono_kwh or heat_selective_kwh"),
        Column("low", "float64", "The class holds values from here, in the quantity's unit"),
        Column("high", "float64", "And below this; empty for the last class"),
        Column("blocks", "int64", "Number of blocks, open land included"),
        Column("area_m2", "float64", "Their area"),
        Column("built_blocks", "int64", "Number of those that have buildings"),
        Column("urban_area_m2", "float64", "Their area"),
    )
)
NO_DISTRICT = "(no district)"


def summaries(blocks: pd.DataFrame, settings: EnergySettings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`BLOCK_TOTALS` and `BLOCK_CLASSES`. Each grouping adds up to the whole."""
    return _totals(blocks), _classes(blocks, settings)


def _totals(blocks: pd.DataFrame) -> pd.DataFrame:
    values = pd.DataFrame(blocks[[column.name for column in _SUMMED]])
    groups = [("all", "all", values)]
    groups += [("use", str(use), part) for use, part in values.groupby(blocks["use"])]
    district = blocks["district"].fillna("")
    if (district != "").any():
        named = values.groupby(district.replace("", NO_DISTRICT))
        groups += [("district", str(name), part) for name, part in named]
    return BLOCK_TOTALS.table(
        {"grouping": grouping, "name": name, "blocks": len(part)}
        | part.sum(min_count=min(len(part), 1)).to_dict()
        for grouping, name, part in groups
    )


def _classes(blocks: pd.DataFrame, settings: EnergySettings) -> pd.DataFrame:
    limits = {
        "usable_m2": np.array(settings.usable_classes_m2),
        "mono_kwp": np.array(settings.power_classes_kwp),
        "mono_kwh": 1000 * np.array(settings.electricity_classes_mwh),
        "heat_selective_kwh": 1000 * np.array(settings.heat_classes_mwh),
    }
    rows = []
    for quantity, lows in limits.items():
        for low, high in zip(lows, (*lows[1:], np.nan), strict=True):
            within = (blocks[quantity] >= low) & ~(blocks[quantity] >= high)
            built = within & (blocks["built_m2"] > 0)
            rows.append(
                {
                    "quantity": quantity,
                    "low": low,
                    "high": high,
                    "blocks": within.sum(),
                    "area_m2": blocks["area_m2"][within].sum(),
                    "built_blocks": built.sum(),
                    "urban_area_m2": blocks["area_m2"][built].sum(),
                }
            )
    return BLOCK_CLASSES.table(rows)
