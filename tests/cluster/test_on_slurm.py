"""Real jobs on a real SLURM. Each scenario is one test, and they are played side by side."""

import json
import os
import shlex
import signal
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from launch import PARSIM

from parsim.process.timing import parse_duration
from parsim.studies.sweep import read_table

ROOT = Path(__file__).parents[2]
STUDY = """
[system]
particles = 2048
density = 1.0
start = "hexagonal"
[dynamics]
steps = {steps}
[output]
checkpoint_every = 10
[sweep]
u_op = [5.0, 6.0]
"""
SLABS = """
[system]
start = "hexagonal"
box = [30, 6.5]
slab_width = 15
slab_density = 1.0
[dynamics]
steps = 32
[output]
frames_every = 1
[sweep]
u_op = [2.0, 2.5]
"""
SHARED_NODE, FRAGILE_NODES = threading.Lock(), threading.Lock()


def two_ranks_outlast_the_time_limit_and_end_with_the_same_bits(user):
    user.write_input(steps=10**9)
    options = ["--out", user.out, "--ranks", 2, "--time", "00:01:00", "--submit"]
    job, seconds = user.parsim("job", user.input, *options), 0
    for restarts in (1, 2):
        user.wait_for_checkpoint(job, past=user.step())
        # The job's clock runs on while its ranks are frozen, which saves two minutes of CPU.
        user.call("scancel", "--signal=STOP", job)
        frozen = user.wait(job, lambda now: now["RunTime"] >= "00:00:36")
        user.call("scancel", "--signal=CONT", job)
        seconds += parse_duration(frozen["RunTime"])
        user.wait_for_requeue(job, restarts)
        if restarts == 2:
            user.end_soon()
            user.allow_time(job)
        user.release(job)
    assert user.expect(job, "COMPLETED")["Restarts"] == "2"
    assert seconds > 60
    assert user.log().count("runs from step") == user.log().count("2 ranks ×") == 3
    assert "TIME LIMIT" not in user.log()
    user.assert_same_as_unbroken()


def job_that_slurm_ends_at_its_limit_continues(user):
    job = user.submit_endless()
    user.call("scancel", "--signal=STOP", job)
    user.call("scontrol", "update", f"jobid={job}", "EndTime=now+2")
    user.wait_for_requeue(job)
    assert "TIME LIMIT" in user.log()
    user.end_soon()
    user.allow_time(job)
    user.release(job)
    user.expect(job, "COMPLETED")
    assert user.jobs() == [job]


def preempted_job_continues(user, partition):
    with SHARED_NODE:
        job = user.submit_endless(partition=partition)
        urgent = ["--partition=urgent", "--ntasks=2", "--chdir=/", "--output=/dev/null"]
        user.sbatch(*urgent, "--wrap=true")
        user.wait_for_requeue(job)
        user.end_soon()
        user.release(job)
        assert user.expect(job, "COMPLETED")["Restarts"] == "1"
    assert user.jobs() == [job]
    user.assert_same_as_unbroken()


def job_survives_the_loss_of_a_node(user):
    with FRAGILE_NODES:
        job = user.submit_endless("--nodes=2", partition="fragile", ranks=2)
        user.call("scontrol", "update", "node=fragile2", "state=down", "reason=test")
        user.wait_for_requeue(job)
        user.wait_for_clean_up(job, "fragile2")
        user.call("scontrol", "update", "node=fragile2", "state=resume")
        user.end_soon()
        user.release(job)
        assert user.expect(job, "COMPLETED")["Restarts"] == "1"
    user.assert_same_as_unbroken()


def round_that_slurm_robs_of_a_node_is_requeued(user):
    """A node that was down reports the end of the first round when the second has begun."""
    script = user.script(partition="fragile", ranks=2, nodes=2)
    rounds = """
        [ -n "$SLURM_RESTART_COUNT" ] || exec srun sh -c 'touch begun-$SLURM_PROCID; sleep 600'
        [ "$SLURM_RESTART_COUNT" != 1 ] || PARSIM_STALL_LIMIT=15s
        touch waiting; until [ -e go ]; do sleep 0.2; done
    """
    with FRAGILE_NODES:
        job = user.sbatch(text=script.replace("set -e\n", f"set -e\n{rounds}\n"))
        (slow := user.slurm / f"slow-{job}-fragile2").touch()
        user.wait(job, lambda _: len(list(user.folder.glob("begun-*"))) == 2)
        user.call("scontrol", "update", "node=fragile2", "state=down", "reason=test")
        user.wait_for_requeue(job)
        user.call("scontrol", "update", "node=fragile2", "state=resume")
        user.release(job)
        user.wait(job, lambda _: (user.folder / "waiting").exists())
        slow.unlink()
        user.wait_for_clean_up(job, "fragile2")
        (user.folder / "go").touch()
        user.wait_for_requeue(job, 2)
        assert "not let the ranks start" in user.log()
        user.release(job)
        assert user.expect(job, "COMPLETED")["Restarts"] == "2"
    user.assert_same_as_unbroken()


def kill_leading_rank(user):
    os.kill(json.loads((user.out / ".parsim.lock").read_text())["pid"], signal.SIGKILL)


def job_survives_a_node_that_dies_before_slurm_notices(user):
    with FRAGILE_NODES:
        job = user.submit_endless("--nodes=2", partition="fragile", ranks=2)
        kill_leading_rank(user)
        user.wait_for_requeue(job)
        user.end_soon()
        user.release(job)
        user.expect(job, "COMPLETED")
    user.assert_same_as_unbroken()


def killed_ranks_leave_nothing_that_harms_the_next_round_on_their_node(user):
    job = user.submit_endless(ranks=2)
    kill_leading_rank(user)
    user.call("scontrol", "requeue", job)
    user.wait_for_requeue(job)
    user.end_soon()
    user.release(job)
    user.expect(job, "COMPLETED")
    user.assert_same_as_unbroken()


def successor_takes_over_where_requeueing_is_forbidden(user):
    name, log = "a 'b' \"c\" $HOME #d \\e", "100%%j %j.log"
    user.out = user.folder / 'it\'s "$(touch hit)" `touch hit`; *'
    options = ["--no-requeue", "--time=7", "--mem=1536M", f"--output={log}"]
    options += ["--ntasks-per-node=2", "--exclude=shared"]
    user.write_input(steps=10**9)
    script, gate = user.script(name=name, ranks=2, launcher="mpirun"), user.folder / "gate"
    # A successor starts at once, so it is held until the input has an end.
    script = script.replace("set -e\n", "set -e\nwhile [ -e gate ]; do sleep 0.2; done\n")
    job = user.sbatch(*options, text=script)
    user.wait_for_checkpoint(job)
    gate.touch()
    user.call("scancel", "--batch", "--signal=USR1", job)
    user.expect(job, "COMPLETED")
    user.end_soon()
    gate.unlink()
    _, successor = user.jobs()
    record = user.expect(successor, "COMPLETED")
    kept = [record[key] for key in ("TimeLimit", "MinMemoryNode", "NumTasks", "Requeue")]
    assert kept == ["00:07:00", "1.50G", "2", "0"]
    assert (record["NtasksPerN:B:S:C"][:2], record["ExcNodeList"]) == ("2:", "shared")
    assert user.call("squeue", "-h", "--states=all", "--format=%j", "-j", successor) == name
    assert [path.name for path in user.folder.glob("*.log")] == [f"100%j {job}.log"]
    assert user.log().count("runs from step") == 2
    assert not (user.folder / "hit").exists()
    user.assert_same_as_unbroken()


def ends_once(user, job, state, said):
    record = user.expect(job, state)
    time.sleep(2)
    assert user.show(job)["JobState"] == state
    assert (record["Restarts"], user.jobs()) == ("0", [job])
    assert user.log().count(said) == 1, user.log()
    return record


def bad_input_fails_once(user):
    script = user.script(ranks=2)
    user.input.write_text(user.input.read_text().replace("u_op", "u_opt"))
    record = ends_once(user, user.sbatch(text=script), "FAILED", "u_opt")
    assert record["ExitCode"] == "2:0"


def crash_on_a_single_node_fails_once(user):
    job = user.submit_endless()
    kill_leading_rank(user)
    ends_once(user, job, "FAILED", "it failed")


def wrong_launcher_fails_once(user):
    job = user.sbatch(text=user.script(ranks=2, launcher="srun --mpi=none"))
    ends_once(user, job, "FAILED", "each is alone")


def doctor_under_srun_tells_a_right_launcher_from_a_wrong_one(user):
    doctor = shlex.join([*PARSIM, "doctor"])
    script = f"srun --mpi=pmi2 {doctor} && ! srun --mpi=none {doctor}"
    user.expect(user.sbatch("--ntasks=2", "--output=doctor.log", "--wrap", script), "COMPLETED")
    assert user.log().count("2 ranks wrote one file") == user.log().count("each is alone") == 1


def cancelled_job_stays_cancelled(user):
    job = user.submit_endless(ranks=2)
    user.call("scancel", job)
    ends_once(user, job, "CANCELLED", "the job was cancelled")


def round_without_progress_is_the_last(user):
    user.write_input(steps=10**9)
    job = user.sbatch(text=user.script(time="10:00", margin="9:59"))
    # A new run's first step is progress, however late it comes.
    user.wait_for_requeue(job)
    user.release(job)
    assert user.expect(job, "FAILED")["Restarts"] == "1"
    assert (user.log().count("no progress"), user.jobs()) == (1, [job])


def job_that_is_always_cut_off_before_a_checkpoint_ends(user):
    # A launcher that never gets as far as a checkpoint.
    job = user.sbatch(text=user.script(launcher="bash -c 'sleep 600'"))
    for restarts in (1, 2, 3):
        user.wait(job, lambda _, rounds=restarts: user.log().count("runs from step") == rounds)
        user.call("scontrol", "requeue", job)
        user.wait_for_requeue(job, restarts)
        user.release(job)
    assert user.expect(job, "FAILED")["Restarts"] == "3"
    assert "cut off before a checkpoint" in user.log()
    assert not list(user.folder.glob(".parsim*"))


def job_with_a_frozen_rank_ends_itself(user):
    job = user.submit_endless(ranks=2, stall_limit="15s")
    os.kill(json.loads((user.out / ".parsim.lock").read_text())["pid"], signal.SIGSTOP)
    ends_once(user, job, "FAILED", "has not advanced for 15 s")


def run_template_finishes(user, name, layout):
    user.expect(user.sbatch(ROOT / "jobs" / f"{name}.sh"), "COMPLETED")
    assert layout in user.log()
    user.assert_same_as_unbroken(user.folder / "runs" / name)


def sweep_template_finishes_and_analyses(user):
    (user.folder / "study.toml").write_text(STUDY.format(steps=20))
    array = user.sbatch(ROOT / "jobs" / "sweep.sh")
    for part in (0, 1):
        user.expect(f"{array}_{part}", "COMPLETED")
    assert read_table(user.folder / "runs" / "sweep")["state"].tolist() == ["finished"] * 2
    assert "Boundary in u_op" in user.log()


def array_of_slabs_ends_with_their_report(user):
    user.input.write_text(SLABS)
    array = user.sbatch(text=user.script(parts=2))
    for part in (0, 1):
        user.expect(f"{array}_{part}", "COMPLETED")
    assert read_table(user.out)["slab"].tolist() == ["intact"] * 2
    assert "crystal_density" in user.log()


def array_of_a_boundary_ends_with_its_picture(user):
    user.input.write_text('[model]\ninteraction = "pair"\n[dynamics]\ndiffusion = 0\n')
    array = user.sbatch(text=user.script(densities=(1.0,), error=0.02))
    user.expect(f"{array}_0", "COMPLETED")
    assert read_table(user.out / "boundary.csv")["u_op"] == pytest.approx([0.166677], rel=0.01)
    assert (user.out / "boundary.png").exists()


def signal_last_part_of_an_endless_array(user, *options):
    user.input.write_text(STUDY.format(steps=10**9))
    array = user.sbatch(*options, text=user.script(parts=2))
    # The last part has the array's own job id.
    first, last = f"{array}_0", f"{array}_1"
    saved = partial(user.out.glob, "runs/*/checkpoints/step_*[1-9]0.h5")
    user.wait(last, lambda _: len({path.parent for path in saved()}) == 2)
    user.call("scancel", "--signal=STOP", first)
    user.call("scancel", "--signal=USR1", last)
    return array, first, last


def one_part_of_an_array_continues_alone(user):
    array, first, last = signal_last_part_of_an_endless_array(user)
    user.wait_for_requeue(last)
    assert user.show(first)["Restarts"] == "0"
    user.call("scancel", array)
    user.expect(first, "CANCELLED")
    assert user.jobs() == [first, last]
    assert "Boundary in u_op" not in user.log()


def one_part_of_an_array_gets_a_successor_of_its_own(user):
    _, first, last = signal_last_part_of_an_endless_array(user, "--no-requeue")
    user.expect(last, "COMPLETED")
    *_, successor = user.jobs()
    log = user.folder / f"parsim-{last}.log"
    user.wait(successor, lambda _: log.read_text().count("runs from step") == 2)
    user.call("scancel", first, successor)
    user.expect(successor, "CANCELLED")
    assert successor.endswith("_1")
    assert user.jobs() == [first, last, successor]
    assert "Boundary in u_op" not in user.log()


def scaling_template_finishes(user):
    (user.folder / "scripts").symlink_to(ROOT / "scripts")
    with FRAGILE_NODES:
        job = user.sbatch("--partition=fragile", ROOT / "jobs" / "scaling.sh", "--quick")
        user.expect(job, "COMPLETED")
    table = (user.folder / "runs" / "scaling" / f"scaling-{job}.txt").read_text()
    assert [row.split()[1] for row in table.splitlines() if row.startswith("| ")][2:] == ["1", "2"]


def named(scenario, **arguments):
    name = "-".join([scenario.__name__, *list(arguments.values())[:1]])
    return pytest.param(partial(scenario, **arguments), id=name)


@pytest.mark.slurm
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "scenario",
    [
        named(two_ranks_outlast_the_time_limit_and_end_with_the_same_bits),
        named(job_that_slurm_ends_at_its_limit_continues),
        named(preempted_job_continues, partition="requeue"),
        named(job_survives_the_loss_of_a_node),
        named(bad_input_fails_once),
        named(wrong_launcher_fails_once),
        named(successor_takes_over_where_requeueing_is_forbidden),
        named(preempted_job_continues, partition="grace"),
        named(job_survives_a_node_that_dies_before_slurm_notices),
        named(killed_ranks_leave_nothing_that_harms_the_next_round_on_their_node),
        named(crash_on_a_single_node_fails_once),
        named(cancelled_job_stays_cancelled),
        named(round_that_slurm_robs_of_a_node_is_requeued),
        named(round_without_progress_is_the_last),
        named(job_that_is_always_cut_off_before_a_checkpoint_ends),
        named(job_with_a_frozen_rank_ends_itself),
        named(preempted_job_continues, partition="cancel"),
        named(run_template_finishes, name="mpi", layout="2 ranks × 1 thread"),
        named(run_template_finishes, name="hybrid", layout="2 ranks × 2 threads"),
        named(sweep_template_finishes_and_analyses),
        named(array_of_slabs_ends_with_their_report),
        named(array_of_a_boundary_ends_with_its_picture),
        named(one_part_of_an_array_continues_alone),
        named(one_part_of_an_array_gets_a_successor_of_its_own),
        named(scaling_template_finishes),
        named(doctor_under_srun_tells_a_right_launcher_from_a_wrong_one),
    ],
)
def test_on_slurm(scenario, scenarios, request):
    scenarios(request.node).result()
