"""The estimate for each block, beside the sum of its surveyed roofs."""

from collections.abc import Iterable

import geopandas as gpd
import pandas as pd
from shapely.geometry.base import BaseGeometry

from pvassets.schema import Column, Schema

SIDE_BY_SIDE = Schema(
    (
        Column("block_id", "str", "The block"),
        Column("surveyed_share", "float64", "The share of it that the rooftop survey covers"),
        Column("buildings", "int64", "Surveyed buildings whose middle lies in it"),
        Column("built_m2", "float64", "Its built area, by the block method"),
        Column("roof_m2", "float64", "The footprints of those buildings"),
        Column("mono_kwp", "float64", "Its power, by the block method"),
        Column("rooftop_kwp", "float64", "The power of the panels laid out on those buildings"),
        Column("mono_kwh", "float64", "Its energy in a year, by the block method"),
        Column("rooftop_kwh", "float64", "The energy of those panels"),
    )
)
_SUMS = {"footprint_m2": "roof_m2", "power_kwp": "rooftop_kwp", "energy_kwh": "rooftop_kwh"}
# A street's assumed width may take in a house that stands right on it.
_REACH_M = 5.0


def side_by_side(
    blocks: gpd.GeoDataFrame, tiles: Iterable[gpd.GeoDataFrame], surveyed: BaseGeometry
) -> pd.DataFrame:
    """A row for each block that the survey reaches. `tiles` are tables of buildings."""
    sums = pd.DataFrame(0.0, index=blocks.index, columns=["buildings", *_SUMS.values()])
    for buildings in tiles:
        middles = buildings.to_crs(blocks.crs).representative_point()
        own, block = blocks.sindex.nearest(middles, return_all=False, max_distance=_REACH_M)
        figures = buildings.iloc[own][list(_SUMS)].rename(columns=_SUMS).assign(buildings=1)
        sums = sums.add(figures.groupby(blocks.index[block]).sum(), fill_value=0)
    share = (blocks.intersection(surveyed).area / blocks.area).clip(upper=1)
    return SIDE_BY_SIDE.table(blocks.assign(surveyed_share=share).join(sums)[share > 0])
