"""`pvassets ui` as a real process, with its daemon and sensors: one, since it is slow to start."""

import shutil

import pytest

from pvassets.demo.plant import write_plant
from tests.running import TOWN_SETTINGS, small_town, table
from tests.serving import serving, wait_for

OTHERS = """
[inspection]
arrays = "plant/arrays.gpkg"
dsm = "plant/dsm.tif"
dtm = "plant/dtm.tif"
flight_quiet_s = 2

[[systems]]
name = "roof"
tilt_deg = 30
azimuth_deg = 180
module = "Canadian_Solar_Inc__CS6K_275M"
count = 12
"""
LAUNCH = """mutation($tile: String!) {launchRun(executionParams: {
  selector: {repositoryLocationName: "pvassets.definitions", repositoryName: "__repository__",
             jobName: "rooftop_tiles_job"},
  executionMetadata: {tags: [{key: "dagster/partition", value: $tile}]}
}) {... on LaunchRunSuccess {run {id}}}}"""
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    small_town(folder, TOWN_SETTINGS + OTHERS)
    write_plant(folder / "plant", arrays=(2, 1), columns=6, faults=4, flight="may")
    with serving(folder) as ui:
        shutil.copytree(folder / "plant/flights/may", folder / "flights/new")
        yield folder, ui


def ended(ui, mark):
    """The runs with an id or a tag, once one of them has ended."""

    def runs():
        assert ui.listening_addresses() <= LOOPBACK
        found = ui.ask("{runsOrError {... on Runs {results {id status tags {key value}}}}}")
        found = [run for run in found["runsOrError"]["results"] if f"'{mark}'" in str(run)]
        return {run["status"] for run in found} & {"SUCCESS", "FAILURE"} and found

    return wait_for(runs, f"the run of {mark}", 400)


def partitions(ui, asset):
    return wait_for(lambda: ui.asset(asset, "partitionKeys")["partitionKeys"], asset, 400)


def test_the_ui_finds_the_tiles_and_materialises_one_with_previews_and_checks(served):
    folder, ui = served
    tile = partitions(ui, "panels")[0]
    (run,) = ended(ui, ui.ask(LAUNCH, tile=tile)["launchRun"]["run"]["id"])
    assert run["status"] == "SUCCESS"
    panels = ui.asset(
        "panels",
        "assetMaterializations {partition metadataEntries {... on MarkdownMetadataEntry {mdStr}}}"
        "assetChecksOrError {... on AssetChecks {checks "
        "{executionForLatestMaterialization {status}}}}",
    )
    (event,) = panels["assetMaterializations"]
    assert event["partition"] == tile
    assert any("data:image/png" in entry.get("mdStr", "") for entry in event["metadataEntries"])
    checks = panels["assetChecksOrError"]["checks"]
    assert [c["executionForLatestMaterialization"]["status"] for c in checks] == ["SUCCEEDED"] * 2
    assert len(table(folder, "panels")) > 0


def test_the_ui_finds_the_systems(served):
    assert partitions(served[1], "system_series") == ["roof"]


def test_a_flight_copied_in_while_the_daemon_runs_ends_as_a_report_and_on_the_map(served):
    folder, ui = served
    (run,) = ended(ui, "new_flights")
    assert run["status"] == "SUCCESS"
    assert {"key": "dagster/partition", "value": "new"} in run["tags"]
    assert "fault-" in (folder / "products/reports/inspection/new/report.html").read_text()
    assert "SUCCESS" in {run["status"] for run in ended(ui, "new_results")}
    scripts = (folder / "products/reports/map").rglob("*.js")
    assert any("inspection/new/report.html" in script.read_text() for script in scripts)
