"""A view of the store for working out what is out of date."""

from dataclasses import dataclass, field

from pvassets.resources.store import WHOLE, ProductStore, Record


@dataclass(frozen=True)
class RememberingStore(ProductStore):
    """Reads each record once. Planning asks for a tile's again for each of its neighbours."""

    records: dict[tuple[str, str], Record | None] = field(default_factory=dict, compare=False)
    stamps: dict[str, tuple[int, int] | None] = field(default_factory=dict, compare=False)

    def record(self, asset: str, key: str = WHOLE) -> Record | None:
        if (asset, key) not in self.records:
            self.records[asset, key] = super().record(asset, key)
        return self.records[asset, key]

    def stamp(self, asset: str) -> tuple[int, int] | None:
        if asset not in self.stamps:
            self.stamps[asset] = super().stamp(asset)
        return self.stamps[asset]

    def forget(self, asset: str, key: str) -> None:
        self.records.pop((asset, key), None)
        self.stamps.pop(asset, None)
