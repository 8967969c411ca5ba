"""``parsim job``, where no SLURM is needed. A real bash says what a script would run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from launch import parsim, python
from runs import input_file

from parsim import Simulation
from parsim.cluster.__main__ import progress_of
from parsim.cluster.library import default_launcher
from parsim.errors import InputError

ROOT = Path(__file__).parents[2]
AWKWARD = [
    "two words",
    'it\'s "quoted"',
    "$HOME ${x} $(touch hit) `touch hit`",
    "; touch hit & * ? [a] ~ ! # %j \\ \\1",
    "-n",
    "Größe 粒子",
    "a\n#SBATCH --nice=7\ntouch hit",
    os.fsdecode(b"latin \xe9"),
]


def launched(script):
    """The words after "continue", as bash would pass them to Python in a job of 3 × 2 cores."""
    script = re.sub(
        r'^(exec )?"\$python"(?=.* continue)', r"exec printf '%s\\0'", script, flags=re.M
    )
    job = {"NTASKS": "3", "CPUS_PER_TASK": "2", "ARRAY_TASK_ID": "1"}
    environment = os.environ | {f"SLURM_{name}": value for name, value in job.items()}
    printed = subprocess.check_output(["bash"], input=script.encode(), env=environment)
    words = os.fsdecode(printed).split("\0")[:-1]
    return words[words.index("continue") + 1 :]


def directives(script):
    """sbatch reads no further than the first command."""
    head = re.split(r"^[^#\n]", script, maxsplit=1, flags=re.M)[0]
    return [word for line in re.findall(r"^#SBATCH (.*)", head, re.M) for word in shlex.split(line)]


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        "[model]\nu_op = 6\n[system]\nparticles = 16\ndensity = 1\n[dynamics]\nsteps = 10\n"
        "[sweep]\nseed = [1, 2, 3]\n"
    )
    return path.name


def test_script_has_what_was_asked_for_and_nothing_is_written(job_command, tmp_path):
    script = job_command(
        *("--ranks", "3", "--time", "36h", "--margin", "15min", "--set", "dynamics.steps=7"),
        *("--account", "a1", "--partition", "long", "--sbatch=--mem=4G", "--sbatch=-C zen"),
        *("--launcher", "mpirun --map-by 'a b'"),
    )
    asked = ["--ntasks=3", "--time=1-12:00:00", "--account=a1", "--partition=long", "--mem=4G"]
    always = ["--job-name=out", "--requeue", "--open-mode=append"]
    assert {*asked, *always, "-C", "zen"} <= set(directives(script))
    assert launched(script) == [
        *("--margin", "15min", "--", "mpirun", "--map-by", "a b", "-n", "3"),
        *(sys.executable, "-P", "-m", "parsim", "run", str(tmp_path / "run.toml")),
        *("--out", str(tmp_path / "out"), "--resume", "--set", "dynamics.steps=7"),
    ]
    assert [path.name for path in tmp_path.iterdir()] == ["run.toml"]


def test_threads_make_a_hybrid_job(job_command):
    script = job_command("--threads", "8", "--module", "gcc/13 mpich", "--module", "a$b")
    assert "--cpus-per-task=8" in directives(script)
    assert "\nmodule load gcc/13 mpich 'a$b'\n" in script
    assert launched(script.replace("\nmodule ", "\n: "))[-2:] == ["--threads", "2"]


def test_study_makes_an_array(job_command, study, tmp_path):
    script = job_command("--parts", "3", source=study)
    assert "--array=0-2" in directives(script)
    expected = ["sweep", str(tmp_path / study), "--out", str(tmp_path / "out"), "--part", "1/3"]
    assert launched(script)[-6:] == expected


def test_densities_make_the_array_of_a_boundary(job_command, tmp_path):
    (tmp_path / "empty.toml").touch()
    wanted = ["--density", "0.5", "--density", "1.0", "--error", "0.02"]
    script = job_command(*wanted, "--parts", "2", source="empty.toml")
    assert "--array=0-1" in directives(script)
    expected = ["boundary", str(tmp_path / "empty.toml"), "--out", str(tmp_path / "out"), *wanted]
    assert launched(script)[-12:] == [*expected, "--part", "1/2"]
    assert progress_of(launched(script))().state == "stopped"
    with pytest.raises(InputError, match="more than the densities"):
        job_command(*wanted, "--parts", "3", source="empty.toml")
    with pytest.raises(InputError, match="Add --density"):
        job_command("--error", "0.02")


def test_nodes_are_asked_for_only_when_given(job_command, study):
    for source in ("run.toml", study):
        found = directives(job_command("--ranks", "6", "--nodes", "3", source=source))
        assert {"--ntasks=6", "--nodes=3"} <= set(found)
    assert "--nodes" not in job_command("--ranks", "6")


def test_own_directive_comes_last_and_so_wins(job_command, study):
    script = job_command("--parts", "3", "--sbatch=--array=0-2%1", source=study)
    assert directives(script)[-1] == "--array=0-2%1"


@pytest.mark.parametrize(
    ("time", "limit"),
    [("90", "01:30:00"), ("61s", "00:02:00"), ("2-0", "2-00:00:00"), ("1h30m", "01:30:00")],
)
def test_time_is_written_as_slurm_reads_it(job_command, time, limit):
    assert f"--time={limit}" in directives(job_command("--time", time))


@pytest.mark.parametrize("name", AWKWARD, ids=ascii)
def test_paths_stay_text(job_command, tmp_path, name):
    source = (tmp_path / "run.toml").rename(tmp_path / f"{name}.toml")
    script = job_command(f"--out={name}", source=str(source))
    assert launched(script)[-4:] == [str(source), "--out", str(tmp_path / name), "--resume"]
    assert not re.search("^#SBATCH --nice", script, re.M)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("name", [name for name in AWKWARD if name.isprintable()], ids=ascii)
def test_names_stay_text(job_command, name):
    found = directives(job_command(f"--name={name}", f"--account={name}"))
    assert {f"--job-name={name}", f"--account={name}"} <= set(found)


def test_start_given_by_set_is_found_from_any_folder(job_command, tmp_path):
    (tmp_path / "my start.csv").write_text("x,y\n1,1\n2,2\n")
    script = job_command("--set", "system.start=my start.csv", "--set", "system.particles=2")
    assert f"system.start={tmp_path / 'my start.csv'}" in launched(script)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--set", "model.u_opt=6"], "u_opt"),
        (["--set", "dynamics.dt=1e-3"], "unstable"),
        (["--set", "system.start=absent.csv"], "does not exist"),
        (["--set", "system.particles=1e12", "--set", "system.start=random"], "more --ranks"),
        (["--set", "model.cutoff=1e6"], "shorter cutoff"),
        (["--time", "soon"], "--time"),
        (["--time", "0"], "--time"),
        (["--time", "400d"], "over 365 days"),
        (["--margin", "10min"], "leaves nothing"),
        (["--margin", "-1"], "--margin"),
        (["--threads", "5000"], "threads"),
        (["--nodes", "3", "--ranks", "2"], "a rank on each node"),
        (["--parts", "2"], "takes no --parts"),
        (["--out", "run.toml/out"], "is not a folder"),
        (["--name", "a\nb"], "cannot hold"),
        (["--launcher", ""], "is empty"),
        (["--launcher", "srun 'a"], "quotes"),
        (["--launcher", "mpirun -np 4"], "give --ranks"),
        (["--sbatch", "mem=4G"], "is no option"),
    ],
)
def test_bad_input_is_refused(job_command, arguments, said):
    with pytest.raises(InputError, match=said):
        job_command(*arguments)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--parts", "4"], "too few"),
        (["--threads", "2"], "takes no --threads"),
        (["--set", "dynamics.dt=1e-3"], "unstable"),
    ],
)
def test_bad_study_is_refused(job_command, study, arguments, said):
    with pytest.raises(InputError, match=said):
        job_command(*arguments, source=study)


@pytest.mark.parametrize(
    ("rows", "keys", "said"),
    [
        ("1,1\n2,nan", {}, "start.csv"),
        ("1,1\n2,2\n1,1", {}, "same point"),
        ("1,1\n2,2", {"particles": 3}, "has 2 particles"),
        ("1,1\n2,2", {"u_op": None}, "no u_op column"),
        ("1,1\n2,2", {"dimensions": 1}, "y differs"),
    ],
)
def test_bad_start_is_refused(job_command, tmp_path, rows, keys, said):
    (tmp_path / "start.csv").write_text(f"x,y\n{rows}\n")
    input_file(tmp_path, **{"start": "start.csv", "particles": None, "box": 30} | keys)
    with pytest.raises(InputError, match=said):
        job_command()


@pytest.mark.parametrize(
    "keys",
    [
        {"u_op": {"A": 4.0, "B": 6.0}},
        {"dimensions": 1},
        {"kappa": 0, "boundary": "open"},
        {"particles": 10**10},
    ],
    ids=str,
)
def test_every_kind_of_run_gets_a_script(job_command, tmp_path, keys):
    input_file(tmp_path, **keys)
    assert "--ntasks=1000" in directives(job_command("--ranks", "1000"))


def test_run_in_the_folder_must_be_one_that_resumes(job_command, tmp_path):
    Simulation(input_file(tmp_path, steps=10), "out", comm=False).run()
    assert "--resume" in launched(job_command("--set", "dynamics.steps=20"))
    with pytest.raises(InputError, match="another input"):
        job_command("--set", "model.u_op=5")
    with pytest.raises(InputError, match="has reached step 10"):
        job_command("--set", "dynamics.steps=5")


def test_refusal_is_one_line_and_no_script(tmp_path):
    done = parsim("job", "absent.toml", "--out", "out", "--time", "1h", cwd=tmp_path, status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert "absent.toml" in done.stderr


def test_submit_without_slurm_says_so(tmp_path):
    arguments = [input_file(tmp_path), "--out", tmp_path / "out", "--time", "1h", "--submit"]
    done = parsim("job", *arguments, env={"PATH": str(tmp_path)}, status=1)
    assert done.stderr.startswith("Cannot run sbatch")


@pytest.mark.parametrize(
    ("version", "threads", "expected"),
    [
        ("MPICH Version: 4.3.0", 1, "srun --mpi=pmi2"),
        ("Open MPI v4.1.4", 1, "mpirun"),
        ("Open MPI v5.0.7", 4, "mpirun --bind-to none"),
        ("Intel(R) MPI Library 2021.13 for Linux* OS", 1, "mpirun"),
        ("MPI VERSION : CRAY MPICH version 8.1.28", 1, "srun"),
        (None, 1, "srun"),
    ],
)
def test_launcher_suits_the_library(version, threads, expected):
    program, *options = default_launcher(version, threads)
    assert " ".join([Path(program).name, *options]) == expected


def test_scripts_pass_shellcheck(job_command, study, tmp_path):
    if not shutil.which("shellcheck") and os.environ.get("PARSIM_REQUIRE_SLURM") != "1":
        pytest.skip("shellcheck is absent")
    filled = {
        "mpi": job_command("--out", "it's mine", "--module", "mpich"),
        "hybrid": job_command("--threads", "2", "--set", "dynamics.steps=5"),
        "sweep": job_command(source=study),
        "scaling": job_command(source=str(ROOT / "scripts" / "benchmark_scaling.py")),
    }
    templates = sorted((ROOT / "jobs").iterdir())
    assert [path.stem for path in templates] == sorted(filled)
    for name, script in filled.items():
        (tmp_path / f"{name}.sh").write_text(script)
    scripts = [*templates, ROOT / "scripts" / "private_slurm.sh", *tmp_path.glob("*.sh")]
    done = subprocess.run(["shellcheck", *scripts], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.thorough
def test_templates_reach_a_package_built_from_the_sdist(tmp_path):
    pytest.importorskip("setuptools")
    source, built, setup = (
        tmp_path / "source",
        tmp_path / "built",
        "import setuptools as s; s.setup()",
    )
    for name in ("parsim", "jobs"):
        shutil.copytree(ROOT / name, source / name, symlinks=True)
    for name in ("setup.cfg", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python(setup, "sdist", "--dist-dir", tmp_path, cwd=source)
    (archive,) = tmp_path.glob("*.tar.gz")
    subprocess.run(["tar", "xf", archive], cwd=tmp_path, check=True)
    python(setup, "build_py", "--build-lib", built, cwd=str(archive).removesuffix(".tar.gz"))
    for template in (ROOT / "jobs").iterdir():
        shipped = built / "parsim" / "cluster" / "jobs" / template.name
        assert shipped.read_text() == template.read_text()
