"""A numba that parsim cannot use gets one message, before anything is written."""

import re
from pathlib import Path

import launch
import pytest
from runs import input_file

import parsim


@pytest.mark.parametrize(
    ("preparation", "cure"),
    [
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT is set"),
        ("import numba; del numba.core.caching.CompileResultCacheImpl", "pip install numba=="),
        ("import numba; del numba.core.cgutils.for_range_slice", "pip install numba=="),
    ],
)
def test_unusable_numba_is_explained(preparation, cure, tmp_path):
    code, out = f"{preparation}; from parsim.cli import main; main()", tmp_path / "out"
    said = launch.python(code, "run", input_file(tmp_path), "--out", out, status=2).stderr
    assert cure in said
    assert len(said.splitlines()) == 1
    assert not out.exists()


def test_only_one_module_uses_internals_and_typed_pointers():
    use = re.compile(r"as_pointer|PointerType|numba\.(core|cpython|np)\b")
    sources = Path(parsim.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if use.search(path.read_text("utf-8"))]
    assert users == ["numba_internals.py"]
