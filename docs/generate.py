"""Writes the reference pages from the code: `make docs`."""

from collections.abc import Iterator
from pathlib import Path

from pvassets.assets.graph import STAGES
from pvassets.project.loading import heading, known_keys
from pvassets.project.reference import described_keys
from pvassets.project.settings import Settings

_MADE = "<!-- Written by `make docs` from the code. Change the code, not this page. -->"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _settings() -> Iterator[str]:
    yield from (_MADE, "# Settings", "")
    yield "`pvassets.toml` describes a project. Each pipeline's section switches that pipeline on."
    yield "Paths start from the file's folder. A key that names several files takes a path, a"
    yield "folder, a glob or a list of them. An unknown key is an error."
    for section, model in known_keys(Settings).items():
        yield from ("", f"## {heading(section)}" if section else "## Top level", "")
        yield from (_row("key", "default", "meaning"), "|---|---|---|")
        for key in described_keys(model):
            yield _row(f"`{key.name}`", key.default and f"`{key.default}`", key.description)


def _products() -> Iterator[str]:
    yield from (_MADE, "# Products", "")
    yield "Each asset is stored as `products/<asset>/<partition>.parquet` (GeoParquet where it has"
    yield "shapes) or `.tif` (cloud-optimised GeoTIFF). An asset with no partitions is in `all`."
    yield "Units end the names, and azimuths run clockwise from true north. In `pvassets query`,"
    yield "each table is a view with one more column, `partition`."
    for stage in STAGES:
        yield from ("", f"## {stage.name.replace('_', ': ').capitalize()}")
        for product in (product for step in stage.steps for product in step.products):
            yield from ("", f"### `{product.name}`", "", product.description)
            for check in product.checks:
                yield from ("", f"Check `{check.name}`: {check.description}")
            if product.schema:
                yield from ("", _row("column", "type", "meaning"), "|---|---|---|")
                yield from (_row(f"`{n}`", kind, text) for n, kind, text in product.schema.columns)


def pages() -> dict[Path, str]:
    folder = Path(__file__).parent
    found = {"settings.md": _settings(), "products.md": _products()}
    return {folder / name: "\n".join(lines) + "\n" for name, lines in found.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
