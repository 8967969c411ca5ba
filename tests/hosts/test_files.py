"""What hosts see of each other's files, each through its own cache."""

import json
import sys

import pytest
from launch import PARSIM
from private_cluster import CONTROL, LOCAL, NET, GlusterFS, MooseFS
from runs import assert_same_run, sections, simulation

from parsim.studies.sweep import run_sweep

in_ci, long = pytest.mark.hosts, pytest.mark.hosts_long
pytestmark = pytest.mark.timeout(900)

# It ends when the reader has seen enough, so neither has to be faster than the other.
WRITER = f"""
import pathlib, signal, parsim
run = parsim.Simulation("run.toml", "out", comm=False)
done = pathlib.Path("{CONTROL}/go")
run.observe(lambda _: done.exists() and signal.raise_signal(signal.SIGUSR1), 1)
run.run()
"""
READER = """
import sys, time, parsim
from parsim.storage.status import run_status
now = time.time
time.time = lambda: now() + 3600
seen = {}
while len(seen) < int(sys.argv[1]):
    run = parsim.open_run("out")
    seen[int(run.steps[-1])] = run[-1].positions[0, 0].item()
    steps = run.series["step"].tolist()
    assert steps and steps == list(range(len(steps))), steps
status = run_status(run.path)
assert (status["state"], status["frames_problem"]) == ("running", None), status
print(list(map(list, seen.items())))
"""


@pytest.mark.parametrize(
    ("file_system", "frames"),
    [
        pytest.param(MooseFS, 10, marks=in_ci),
        pytest.param(MooseFS, 300, marks=long),
        pytest.param(GlusterFS, 60, marks=long),
    ],
)
def test_run_is_read_from_a_host_with_another_clock_while_it_is_written(
    file_system, frames, new_user
):
    user = new_user(file_system)
    user.prepare(method="direct", steps=1)
    keys = {"particles": 64, "frames_every": 1, "series_every": 1, "checkpoint_every": 5}
    user.write("run.toml", sections(**keys, steps=10**9))
    user.call("tee", "writer.py", text=WRITER)
    job = user.call("sbatch", "--parsable", "-oparsim-%j.log", f"--wrap={sys.executable} writer.py")
    begun = ("sh", "-c", "ls out/checkpoints/*.h5")
    user.wait(job, lambda _: user.call(*begun, host="n2", status=None))
    seen = dict(json.loads(user.call(sys.executable, "-c", READER, frames, host="n2")))
    user.let_go()
    user.finish(job)
    expected, unbroken = {}, simulation(**keys, steps=max(seen))
    unbroken.observe(lambda state: expected.update({state.step: state.positions[0, 0]}), [*seen])
    unbroken.run()
    assert seen == expected


@pytest.mark.parametrize(
    ("parts", "nodes"), [pytest.param(3, 1, marks=in_ci), pytest.param(2, 2, marks=long)]
)
def test_array_over_the_hosts_gives_the_table_of_one_process(parts, nodes, new_user):
    user = new_user()
    study = sections(steps=200, method="adaptive") | {"sweep": {"u_op": [3, 4, 5], "seed": [1, 2]}}
    run_sweep(study, user.folder / "unbroken", workers=1)
    user.write("study.toml", study)
    array = user.submit("--parts", parts, "--sbatch=--exclusive", source="study.toml", nodes=nodes)
    hosts = {user.finish(f"{array}_{part}")["BatchHost"] for part in range(parts)}
    assert len(hosts) > 1
    table = (user.fetch("out") / "table.csv").read_text()
    assert table == (user.folder / "unbroken/table.csv").read_text()


def on_three_hosts(user, *words, **options):
    launcher = [*user.launcher("srun").split(), "--nodes=3", "--ntasks=3"]
    return user.call("sh", "-c", '"$@" 2>&1', "sh", *launcher, *words, **options)


@long
@pytest.mark.parametrize("name", ["old", "old/checkpoints/step_000000001000.h5"])
def test_start_on_the_disk_of_rank_0_alone_is_dealt_out(name, new_user):
    user = new_user()
    user.prepare()
    user.call("cp", "-r", CONTROL / "unbroken", LOCAL / "old", host="n1")
    keys = {"particles": None, "density": None, "seed": 2, "steps": 10}
    (user.folder / "unbroken").rename(user.folder / "old")
    simulation(user.folder / "unbroken", start=str(user.folder / name), **keys).run()
    user.write("run.toml", sections(start=str(LOCAL / name), **keys))
    on_three_hosts(user, *PARSIM, "run", "run.toml", "--out", "out")
    assert_same_run(user.fetch("out"), user.folder / "unbroken")


@long
@pytest.mark.parametrize("command", ["run", "sweep"])
def test_folder_on_a_disk_that_is_not_shared_is_refused(command, new_user):
    user = new_user()
    user.write("in.toml", sections() | ({"sweep": {"seed": [1, 2]}} if command == "sweep" else {}))
    said = on_three_hosts(user, *PARSIM, command, "in.toml", "--out", LOCAL / "out", status=2)
    assert said.count("Rank 1 does not see") == 1


SCRIPT = f"""
import parsim
for steps in range(10, 100, 10):
    keys = dict(u_op=6, particles=64, density=1, method="direct", frames_every=5, steps=steps)
    run = parsim.simulate(**keys, out="{NET}/out", resume=True)
    assert (run.steps[-1], run.series["step"][-1]) == (steps, steps), (steps, run.steps)
    assert run.metadata["state"] == "finished" and run[-1].step == steps
"""


@long
@pytest.mark.parametrize("file_system", [MooseFS, GlusterFS])
def test_every_rank_gets_the_run_as_it_has_just_been_written(file_system, new_user):
    user = new_user(file_system)
    on_three_hosts(user, sys.executable, "-c", SCRIPT)
    assert "3 ranks wrote one file" in on_three_hosts(user, *PARSIM, "doctor", NET)
