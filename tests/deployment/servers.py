"""A real Postgres on a socket, and a real Dask scheduler with workers on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import psycopg2
from distributed import Client

from tests.serving import wait_for

# Typed into the URL as it is.
PASSWORD = "s3cr@t/:#? é%zz&+"


def postgres_programs():
    """The folder of initdb: on the path, or where Debian keeps it."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian[-1] if debian else None)
    return Path(initdb).parent if initdb else None


@contextmanager
def postgres(programs):
    """A new server, which listens only on a socket in the folder that is given back."""
    # Postgres will not run as root, and pytest's own folders are closed to other users.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data"

        def call(program, *options):
            command = [programs / program, "--pgdata", data, *options]
            subprocess.run(command, cwd=folder, user=user, check=True)

        if user:
            shutil.chown(folder, user)
        call("initdb", "--username", "postgres", "--encoding", "UTF8", "--no-locale", "--no-sync")
        (data / "pg_hba.conf").write_text("local all postgres trust\nlocal all all scram-sha-256\n")
        with (data / "postgresql.conf").open("a") as file:
            file.write(
                f"listen_addresses = ''\nunix_socket_directories = '{folder}'\nfsync = off\n"
            )
        call("pg_ctl", "start", "--wait", "--log", data / "log")
        try:
            yield folder
        finally:
            call("pg_ctl", "stop", "--mode", "immediate")


class Database:
    """A new database, whose owner has a password and no other rights."""

    def __init__(self, socket_folder):
        self.name = f"db_{uuid.uuid4().hex[:8]}"
        self.host = socket_folder
        self.url = f"postgres://{self.name}:{PASSWORD}@/{self.name}?host={self.host}"
        self.ask(f"CREATE ROLE {self.name} LOGIN PASSWORD %s", PASSWORD, database="postgres")
        self.ask(f"CREATE DATABASE {self.name} OWNER {self.name}", database="postgres")

    def ask(self, sql, *values, database=None):
        place = {"host": self.host, "dbname": database or self.name}
        with closing(psycopg2.connect(user="postgres", **place)) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(sql, values or None)
            return cursor.fetchall() if cursor.description else None


class DaskCluster:
    """Its processes have a working directory of their own."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.read_text().rstrip().endswith("}"), "the scheduler")
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False, timeout=120)

    def add_workers(self, count):
        wanted = len(self.client.nthreads()) + count
        options = ("--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        self.client.wait_for_workers(wanted, timeout=180)
        return workers

    def _start(self, program, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *map(str, options)]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {
            **os.environ,
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
            "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
            "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
        }
        process = psutil.Popen(command, cwd=self.folder, env=environment, stdin=subprocess.DEVNULL)
        self.processes.append(process)
        return process


@contextmanager
def dask_cluster(folder):
    folder.mkdir(exist_ok=True)
    cluster = DaskCluster(folder)
    try:
        cluster.start()
        with cluster.client:
            yield cluster
    finally:
        for process in cluster.processes:
            if process.poll() is None:
                process.kill()
            process.wait()


def kill_a_writer(client, mark, ending):
    """The first worker to reopen or rename a half-made file with `ending` dies, leaving `mark`."""

    def arm():
        def hook(event, arguments):
            name = Path(str(arguments[0])).name if event in ("open", "os.rename") else ""
            if name.endswith(".partial") and ending in name and Path(arguments[0]).exists():
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)

    client.run(arm)


def assert_same_products(found, expected):
    """The same files, and the same bytes in every table and raster."""

    def files(root):
        paths = (path for path in root.glob("[!.]*/**/*") if path.is_file())
        return sorted(path.relative_to(root) for path in paths)

    assert files(found) == files(expected), set(files(found)) ^ set(files(expected))
    data = [name for name in files(found) if name.suffix in (".parquet", ".tif")]
    differing = [n for n in data if (found / n).read_bytes() != (expected / n).read_bytes()]
    assert data and not differing, differing
