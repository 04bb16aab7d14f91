import pytest

from tests.deployment.servers import Database, postgres, postgres_programs


@pytest.fixture(scope="session")
def postgres_server():
    programs = postgres_programs()
    if programs is None:
        pytest.skip("Postgres is not installed (Debian: postgresql)")
    with postgres(programs) as socket_folder:
        yield socket_folder


@pytest.fixture
def database(postgres_server, monkeypatch):
    """An empty database, which PVASSETS_POSTGRES_URL names."""
    database = Database(postgres_server)
    monkeypatch.setenv("PVASSETS_POSTGRES_URL", database.url)
    return database
