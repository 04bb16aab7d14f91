"""Dagster's storage on the Postgres server that the environment names.

A dagster.yaml names this class in place of dagster-postgres's own, so the URL is never in a file.
"""

import os
import re
import sys
from collections.abc import Mapping
from contextlib import closing
from typing import Any
from urllib.parse import unquote

import dagster as dg
import psycopg2
from dagster_postgres import DagsterPostgresStorage
from psycopg2.extensions import parse_dsn
from sqlalchemy import URL

from pvassets.errors import SettingsError
from pvassets.resources.files import fingerprint

VARIABLE = "PVASSETS_POSTGRES_URL"
_CONNECT_S = 5
_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://", re.IGNORECASE)
# Hosts with their ports, the database, the options: all that follows the password.
_HOST = r"(\[[^\]@]*\]|[^@/?:,]*)(:\d*)?"
_PLACE = re.compile(rf"{_HOST}(,{_HOST})*(/[^@?]*)?(\?\w+=.*)?", re.DOTALL)
_PROJECTS_LOCK = int.from_bytes(b"pvassets")


class ProjectStorage(DagsterPostgresStorage):
    """dagster-postgres's storage, in the part of the database that is one project's."""

    @classmethod
    def config_type(cls) -> Any:
        return {"project": dg.Field(dg.StringSource, description="What tells it from others.")}

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Mapping[str, Any]) -> "ProjectStorage":
        options = connection_options(os.environ.get(VARIABLE, ""))
        if schema := _claim_schema(options, config_value["project"]):
            options["options"] = f"{options.get('options', '')} -csearch_path={schema}".strip()
        # SQLAlchemy hides a password in its messages only if it is in its usual place.
        user, password = options.pop("user", ""), options.pop("password", None)
        url = URL.create("postgresql+psycopg2", user, password, query=options)
        return cls(url.render_as_string(hide_password=False), inst_data=inst_data)


def connection_options(url: str) -> dict[str, str]:
    """A URL as libpq's options. The password may be percent-encoded, or typed as it is."""
    url = url.strip()
    # Nothing of the URL is quoted: in one that cannot be read, any part may be the password.
    unreadable = SettingsError(
        f"{VARIABLE} {'cannot be read as a Postgres URL' if url else 'is not set'}. "
        "Write it as postgresql://USER:PASSWORD@HOST:5432/DATABASE."
    )
    if not (scheme := _SCHEME.match(url)):
        raise unreadable
    rest = url[scheme.end() :]
    starts = [0, *(at.end() for at in re.finditer("@", rest))]
    if (start := next((n for n in starts if _PLACE.fullmatch(rest, n)), None)) is None:
        raise unreadable
    user, _, password = rest[:start].removesuffix("@").partition(":")
    try:
        options = parse_dsn("postgresql://" + rest[start:].replace("@", "%40"))
    except (psycopg2.Error, ValueError):
        raise unreadable from None
    given = {"user": _decoded(user), "password": _decoded(password)}
    patience = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT") or str(_CONNECT_S)}
    return {**patience, **{name: text for name, text in given.items() if text}, **options}


def _decoded(text: str) -> str:
    """A percent sign that starts no encoded character shows that nothing is encoded."""
    if re.search(r"%(?![0-9A-Fa-f]{2})|%00", text):
        return text
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text


def _claim_schema(options: dict[str, str], project: str) -> str | None:
    """None for a database's first project, which takes the default schema.

    Each later one gets its own, or they would share partitions, sensor cursors and the queue.
    """
    try:
        connection = psycopg2.connect(**options)
    except psycopg2.Error as error:
        raise SettingsError(
            f"The Postgres server of {VARIABLE} cannot be used ({_reason(error)}). "
            "Start it or correct the URL, or unset the variable to keep the history in SQLite."
        ) from None
    try:
        with closing(connection), connection, connection.cursor() as sql:
            sql.execute("SELECT pg_advisory_xact_lock(%s)", [_PROJECTS_LOCK])
            sql.execute("SELECT to_regclass('pvassets_projects')")
            if not sql.fetchone()[0]:
                sql.execute("CREATE TABLE pvassets_projects (project text UNIQUE, schema text)")
            sql.execute("SELECT project, schema FROM pvassets_projects")
            schemas: dict[str, str | None] = dict(sql.fetchall())
            if project in schemas:
                return schemas[project]
            schema = f"pvassets_{fingerprint(project)[:12]}" if schemas else None
            sql.execute("INSERT INTO pvassets_projects VALUES (%s, %s)", [project, schema])
            if schema:
                sql.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
                print(
                    f"The database also holds the history of {min(schemas)}. "
                    f"That of {project} is kept apart, in the schema {schema}.",
                    file=sys.stderr,
                )
            return schema
    except psycopg2.Error as error:
        raise SettingsError(
            f"The database of {VARIABLE} cannot take this project's history ({_reason(error)}). "
            "Name a database that the URL's user owns."
        ) from None


def _reason(error: psycopg2.Error) -> str:
    return str(error).strip().partition("\n")[0]
