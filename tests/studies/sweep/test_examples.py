"""The studies under examples/, and the page that reports them."""

import shutil
import sys
from pathlib import Path

import launch
import matplotlib.image
import pytest

from parsim.studies.boundary import read_boundary
from parsim.studies.coexistence import find_coexistence
from parsim.studies.scaling import Estimate, finite_size_scaling
from parsim.studies.sweep import read_table, run_sweep
from parsim.studies.sweep.study import Study

ROOT = Path(__file__).parents[3]
STUDIES = ROOT / "examples" / "studies"
SCRIPT = Path("scripts") / "phase_boundary.py"
PAGE = (ROOT / "docs" / "phase-boundary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.name)
def test_a_published_table_has_the_points_of_its_study(path):
    study, table = Study(path), read_table(path.with_suffix(".csv"))
    study.check_starts()
    cells = [point.cells() for point in study.points]
    for column in cells[0]:
        assert table[column].tolist() == [row[column] for row in cells]
    assert set(table["state"]) == {"finished"}
    assert f"| `{path.name}` | {len(cells)} |" in PAGE


@pytest.mark.parametrize("path", sorted(STUDIES.glob("lines/*.csv")), ids=lambda path: path.name)
def test_the_page_gives_the_published_lines(path):
    table = read_boundary(path)
    assert set(table["verdict"]) == {"reached"} and table["error"].max() < 0.01
    for row in zip(table["u_op"], table["u_op_low"], table["u_op_high"], strict=True):
        assert f"| {Estimate(*row)} |" in PAGE


def test_the_page_gives_the_slabs_and_the_holes_of_the_published_tables(monkeypatch):
    monkeypatch.setattr("parsim.studies.scaling.sharpness.COLLAPSE_RESAMPLES", 2)
    (slabs,) = find_coexistence(STUDIES / "slabs.csv", merge=["box", "slab_orientation"])
    assert f"`u_op` = {slabs.boundary}" in PAGE
    options = {"criteria": ["hole"], "only": {"time": 10_240}, "limit": slabs.boundary}
    holes = finite_size_scaling(STUDIES / "holes.csv", **options)[0].boundaries["hole"]
    assert f"θ = {holes.anchored_exponent.value:.2f} [" in PAGE
    for size, found in holes.sizes.items():
        assert f"| {size:,} | {found.seeds} | {found.boundary.value:.3f}" in PAGE


@pytest.mark.slow
def test_one_command_reruns_the_studies_and_draws_every_figure_of_the_page(tmp_path):
    studies = shutil.copytree(STUDIES, tmp_path / "examples" / "studies")
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / SCRIPT, tmp_path / SCRIPT)
    million, runs = (studies / "million.toml").read_text(), tmp_path / "runs"
    for study in studies.rglob("*.toml"):
        if study.stem != "noise-3e-4":
            study.unlink()
    (studies / "million.toml").write_text(million.replace("1_048_576", "256"))
    # The graphs need the whole table of slabs, and the picture of a slab only one run.
    slab = {"system": {"particles": 16, "density": 1}, "dynamics": {"steps": 0}}
    run_sweep(slab | {"sweep": {"u_op": [3.0]}}, runs / "slabs", workers=1, comm=False)
    command = [sys.executable, tmp_path / SCRIPT, "--rerun", runs]
    launch.finish(launch.start(command, env=launch.OWN_PATH))
    assert read_table(studies / "million.csv")["particles"].tolist() == [256] * 7
    assert read_boundary(runs / "noise-3e-4")["verdict"].tolist() == ["reached"]
    images = list((tmp_path / "docs" / "images").iterdir())
    assert len(images) == PAGE.count("](images/")
    for image in images:
        assert f"](images/{image.name})" in PAGE
        assert matplotlib.image.imread(image).std() > 0.05


@pytest.mark.thorough
def test_the_script_for_a_million_particles_gives_a_job(tmp_path):
    study = STUDIES / "million.toml"
    assert max(point.config.system.particles for point in Study(study).points) >= 10**6
    command = [STUDIES / "million.sh", "--ranks", 8, "--launcher", "srun"]
    script = launch.finish(launch.start(command, env=launch.OWN_PATH, cwd=tmp_path)).stdout
    for text in ("#SBATCH --ntasks=8\n", str(study)):
        assert text in script
