"""DuckDB over the products, in memory: a view for each table."""

from contextlib import suppress

import duckdb
import pandas as pd

from pvassets.errors import ProductError, PvassetsError, SettingsError
from pvassets.resources.locks import at_rest
from pvassets.resources.store import ProductStore

_TRIES = 3


def _text(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def _literal_path(path: object) -> str:
    """DuckDB reads every path as a glob."""
    return _text("".join(f"[{c}]" if c in "*?[" else c for c in str(path)))


def connect(store: ProductStore) -> duckdb.DuckDBPyConnection:
    """A connection whose views have each table's columns, and the `partition` of each row."""
    tables = store.tables()
    if not tables:
        raise ProductError(
            f"{store.root} holds no products. Make them with `pvassets run`, "
            "or name their folder with --products."
        )
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            # With a folder as its repository, not even INSTALL can download.
            "custom_extension_repository": str(store.cache / "no-extensions"),
        }
    )
    connection.execute("SET TimeZone = 'UTC'")
    for name, files in tables.items():
        view = '"' + name.replace('"', '""') + '"'
        try:
            connection.execute(
                f"CREATE VIEW {view} AS SELECT * EXCLUDE (_file), "
                "parse_filename(_file, true) AS partition "
                f"FROM read_parquet([{', '.join(map(_literal_path, files))}], "
                "filename = '_file', union_by_name = true, hive_partitioning = false)"
            )
        except duckdb.Error as error:
            raise ProductError(
                f"{store.root / name} is damaged ({error}). Make it again with `pvassets run`."
            ) from None
    return connection


def query(store: ProductStore, sql: str) -> pd.DataFrame:
    """The rows of a query, with geometry as WKT. It does not wait for a run to end."""
    for _ in range(_TRIES):
        before = _state(store)
        try:
            return _rows(store, sql)
        except PvassetsError:
            # A run may replace or remove a file between two of DuckDB's reads.
            if _state(store) == before:
                raise
    with at_rest(store):
        return _rows(store, sql)


def _state(store: ProductStore) -> list[tuple[str, int]]:
    """Changes whenever a table's file is added, replaced or removed."""
    with suppress(OSError):
        return [(path.name, path.stat().st_mtime_ns) for path in store.root.glob("[!.]*")]
    return []


def _rows(store: ProductStore, sql: str) -> pd.DataFrame:
    with connect(store) as connection:
        try:
            if any(s.type == duckdb.StatementType.LOAD for s in connection.extract_statements(sql)):
                raise SettingsError(
                    "Queries load no DuckDB extensions. For spatial SQL, open the Parquet files "
                    "in your own DuckDB."
                )
            rows = connection.sql(sql)
            if rows is None:
                return pd.DataFrame()
            names = rows.columns
            # SQL sums of whole numbers are 128-bit, which pandas would turn into floats.
            casts = {"GEOMETRY": "::VARCHAR", "HUGEINT": "::BIGINT"}
            columns = (
                f"#{n}{casts.get(str(kind).split('(')[0].upper(), '')} AS c{n}"
                for n, kind in enumerate(rows.types, 1)
            )
            return rows.project(", ".join(columns)).df().set_axis(names, axis=1)
        except duckdb.Error as error:
            reason = str(error).split("\n\nLINE")[0]
            raise SettingsError(
                f"The query failed: {reason} The tables are: {', '.join(store.tables())}."
            ) from None
