"""The reference in the manual follows the source, whose public names explain themselves."""

import importlib.util
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
_spec = importlib.util.spec_from_file_location("reference", ROOT / "scripts" / "reference.py")
reference = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(reference)


def test_committed_reference_is_that_of_the_source():
    pages = reference.pages()
    stale = [
        str(path.relative_to(ROOT))
        for path in {*pages, *(reference.FOLDER / "python").glob("*.md")}
        if not path.exists() or path.read_text("utf-8") != pages.get(path)
    ]
    assert not stale, "Run python scripts/reference.py, and commit what it writes."


def test_reference_has_the_released_names():
    public = {package.__name__: package for package in reference.public_packages()}
    for package in public.values():
        assert set(package.__all__) <= set(dir(package))
    index = (reference.FOLDER / "python.md").read_text("utf-8")
    released = (ROOT / "tests" / "data" / "release_1_surface.txt").read_text()
    for package, name in re.findall(r"^([\w.]+):([A-Za-z]\w*)", released, re.MULTILINE):
        assert f"`{package}.{name}(" in index or name in public[package].__all__
