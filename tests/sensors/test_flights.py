import os
from types import SimpleNamespace

import dagster as dg
import pytest

from pvassets.resources.bindings import ProjectResource
from pvassets.sensors import flights


@pytest.fixture
def tick(tmp_path, monkeypatch):
    """Moves the clock, asks the sensor, and gives the flights that it wants to run."""
    (tmp_path / "pvassets.toml").write_text('[inspection]\narrays = "arrays.gpkg"\n')
    (tmp_path / "arrays.gpkg").write_text("a plant")
    (tmp_path / "flights" / "may").mkdir(parents=True)
    state = SimpleNamespace(now=1000.0, cursor=None, run_keys=[])
    monkeypatch.setattr(
        flights, "time", SimpleNamespace(time=lambda: state.now, monotonic=lambda: 0)
    )

    def after(seconds):
        state.now += seconds
        context = dg.build_sensor_context(cursor=state.cursor)
        result = flights.new_flights(context, project=ProjectResource(folder=str(tmp_path)))
        state.cursor = result.cursor
        state.run_keys += [request.run_key for request in result.run_requests]
        assert len(set(state.run_keys)) == len(state.run_keys)
        keys = [request.partition_key for request in result.run_requests]
        assert keys == [k for add in result.dynamic_partitions_requests for k in add.partition_keys]
        return keys

    return after


def test_a_flight_waits_until_its_folder_is_quiet(tmp_path, tick):
    assert tick(0) == tick(100) == [], "an empty folder is no flight"
    for number in range(3):
        (tmp_path / "flights/may" / f"{number}.tif").write_text("frame")
        assert tick(20) == []
    assert tick(29) == []
    assert tick(2) == ["may"]


def test_it_runs_again_when_corrected_and_never_for_the_same_content(tmp_path, tick):
    log = tmp_path / "flights/may/weather.csv"
    for content, expected in (("a", ["may"]), ("a", []), ("b", ["may"]), ("a", ["may"])):
        log.write_text(content)
        os.utime(log)
        (log.parent / ".DS_Store").write_text(str(log.stat().st_mtime_ns))
        assert tick(5) + tick(40) + tick(40) == expected


def test_a_corrected_plant_runs_its_flights_again(tmp_path, tick):
    (tmp_path / "flights/may/0.tif").write_text("frame")
    assert tick(0) + tick(40) == ["may"]
    (tmp_path / "arrays.gpkg").write_text("a corrected plant")
    assert tick(5) + tick(40) == ["may"]
