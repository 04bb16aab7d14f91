import re
from pathlib import Path

from docs.generate import pages
from pvassets.project.loading import known_keys
from pvassets.project.reference import described_keys
from pvassets.project.settings import Settings

ROOT = Path(__file__).parents[1]


def test_the_reference_pages_are_those_of_the_code():
    for path, text in pages().items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


def test_every_setting_is_described():
    keys = [key for model in known_keys(Settings).values() for key in described_keys(model)]
    assert [key.name for key in keys if not key.description] == []


def test_every_link_leads_to_a_file():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
