"""A numba that parsim cannot use gets one message, before anything is written."""

import launch
import pytest
from runs import input_file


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
