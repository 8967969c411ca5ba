"""Other vector widths, and the cache of machine code. Each of these compiles from cold."""

import platform
import re
import shutil
from pathlib import Path

import launch
import pytest
from runs import FAST, assert_same_run, input_file, simulation

import parsim
from parsim.kernels.simd.lanes import vector_bits

KEYS = {"particles": 100, "steps": 60, **FAST}
ADAPTIVE = KEYS | {"particles": 600, "steps": 20_000, "method": "adaptive"}
WHERE = "from parsim.kernels.jit import cache_folder; print(cache_folder())"


@pytest.mark.thorough
@pytest.mark.skipif(platform.machine() != "x86_64", reason="NEON has one width")
@pytest.mark.parametrize(
    ("cpu", "bits", "keys"),
    [
        ("generic", 128, KEYS),
        ("haswell", 256, KEYS),
        ("haswell", 256, ADAPTIVE),
        pytest.param("generic", 128, ADAPTIVE, marks=pytest.mark.slow),
        pytest.param("haswell", 256, ADAPTIVE | {"precision": "double"}, marks=pytest.mark.slow),
    ],
)
def test_narrower_vectors_give_the_same_bits(cpu, bits, keys, tmp_path):
    if bits >= vector_bits():
        pytest.skip(f"this CPU has {vector_bits()}-bit vectors")
    simulation(tmp_path / "host", **keys).run()
    launch.parsim(
        "run", input_file(tmp_path, **keys), "--out", tmp_path / cpu, env={"NUMBA_CPU_NAME": cpu}
    )
    assert f"{bits}-bit" in parsim.open_run(tmp_path / cpu).metadata["versions"]["cpu"]
    assert_same_run(tmp_path / cpu, tmp_path / "host")


@pytest.mark.thorough
def test_ranks_share_a_cold_cache_and_survive_its_damage(tmp_path):
    cache = {"PARSIM_CACHE_DIR": str(tmp_path / "cache")}
    arguments = ["run", input_file(tmp_path, **KEYS), "--out", tmp_path / "cold", "--overwrite"]
    simulation(tmp_path / "warm", **KEYS).run()
    cold = launch.parsim(*arguments, ranks=2, env=cache | {"NUMBA_DEBUG_CACHE": "1"})
    assert "Compiling" in cold.stderr
    compiled = re.findall(r"data saved to '(.*?)'", cold.stdout)
    assert len(compiled) == len(set(compiled)) > 10
    assert_same_run(tmp_path / "cold", tmp_path / "warm")
    (damaged,) = (tmp_path / "cache").rglob("images.wrap*.nbc")
    damaged.write_bytes(b"cut short")
    assert "Compiling" not in launch.parsim(*arguments, env=cache).stderr
    assert_same_run(tmp_path / "cold", tmp_path / "warm")


@pytest.mark.thorough
def test_warm_cache_is_not_written_to():
    code = """if True:
        import os, sys, runs
        from parsim.kernels.jit import cache_folder
        def report(event, given):
            if event == "open" and str(cache_folder()) in str(given[0]) and given[2] & os.O_ACCMODE:
                print(given[0])
        sys.addaudithook(report)
        runs.final_state(steps=1)
    """
    simulation(steps=1).run()
    assert launch.python(code).stdout == ""


def test_change_to_any_kernel_file_leaves_the_old_cache(tmp_path):
    copy = tmp_path / "parsim"
    shutil.copytree(Path(parsim.__file__).parent, copy)
    options = {"cwd": tmp_path, "env": {"PARSIM_CACHE_DIR": str(tmp_path / "cache")}}
    before = launch.python(WHERE, **options).stdout
    with (copy / "kernels/simd/elementary.py").open("a") as source:
        source.write("LN2 = 0.7\n")
    assert launch.python(WHERE, **options).stdout != before


def test_home_that_cannot_be_written_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    unusable = dict.fromkeys(
        ["PARSIM_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "file")
    )
    found = launch.python(WHERE, env=unusable | {"TMPDIR": str(tmp_path)}).stdout
    assert Path(found.strip()).is_relative_to(tmp_path)
