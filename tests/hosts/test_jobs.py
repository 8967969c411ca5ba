"""Jobs on three of four real hosts, which must end with the bits of one rank."""

import itertools
import json
import time

import h5py
import pytest

in_ci, long = pytest.mark.hosts, pytest.mark.hosts_long
pytestmark = pytest.mark.timeout(900)
LAUNCHERS = ("srun", "mpirun")
# SLURM takes the nodes in order, and puts the script and rank 0 on the first.
LEADER, PEER = "n1", "n2"
CHECKSUMS = "find out* -type f | sort | xargs cksum"


@in_ci
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_job_goes_through_its_time_limit(launcher, new_user):
    user = new_user()
    # The direct method makes progress in a first round of any length.
    user.prepare(method="direct", steps=50, frames_every=5, series_every=5, checkpoint_every=20)
    hold = (PEER, "between checkpoints", 10)
    job = user.submit("--margin", "29:50", launcher=launcher, hold=hold)
    user.wait(job, lambda now: now["Restarts"] == "1")
    user.call("scontrol", "update", f"job={job}", "TimeLimit=60")
    record = user.finish(job)
    assert (record["Restarts"], record["NumNodes"]) == ("1", "3")
    user.expect_in_log(f"by the {'mpio' if h5py.get_config().mpi else 'mpi-io'} route", 2)
    # The positions alone have crossed the link at each of the 50 steps.
    sent = user.call("cat", "/sys/class/net/eth0/statistics/tx_bytes", host=PEER)
    assert int(sent) > 50 * 16 * 512 / 3
    user.assert_same_as_unbroken()


FAULTS = {
    "dies": lambda cluster, host: cluster.kill(host),
    "loses power": lambda cluster, host: cluster.power_off(host),
    "is cut off": lambda cluster, host: cluster.cut(host, keeps_files=False),
    "keeps only its files": lambda cluster, host: cluster.cut(host, keeps_files=True),
}
MOMENTS = ("at the start", "between checkpoints", "within a checkpoint")


@pytest.mark.parametrize(
    ("host", "fault", "moment", "launcher"),
    [
        pytest.param(*case, marks=long)
        for case in itertools.product((LEADER, PEER), FAULTS, MOMENTS, LAUNCHERS)
    ],
)
def test_job_outlives_a_host(host, fault, moment, launcher, new_user):
    """SLURM notices the loss by itself."""
    user = new_user(node_timeout=30)
    user.prepare()
    job = user.submit(launcher=launcher, hold=(host, moment))
    assert user.wait_until_held(job)["BatchHost"] == LEADER
    FAULTS[fault](user.cluster, host)
    user.let_go()
    assert int(user.finish(job)["Restarts"]) >= 1
    user.assert_same_as_unbroken()


@in_ci
def test_job_is_requeued_when_mpirun_misses_a_host_before_slurm_does(new_user):
    user = new_user()
    user.prepare()
    job = user.submit(launcher="mpirun", hold=(PEER, "before the first checkpoint"))
    user.wait_until_held(job)
    user.cluster.kill(PEER)
    user.wait(job, lambda now: now["Restarts"] == "1")
    user.expect_in_log("ended at step 0: more remains")
    user.declare_down(PEER)
    user.finish(job)
    user.assert_same_as_unbroken()


@pytest.mark.parametrize(
    ("nodes", "moment"),
    [
        pytest.param(1, "at the start", marks=long),
        pytest.param(1, "between checkpoints", marks=long),
        pytest.param(1, "within a checkpoint", marks=in_ci),
        pytest.param(3, "within a checkpoint", marks=long),
    ],
)
def test_cut_off_round_yields_to_the_next_and_never_writes_again(nodes, moment, new_user):
    user = new_user()
    user.prepare()
    job = user.submit(nodes=nodes, hold=(LEADER, moment))
    user.wait_until_held(job)
    user.cluster.cut(LEADER, keeps_files=True)
    user.declare_down(LEADER)
    user.finish(job)
    user.assert_same_as_unbroken()
    if nodes == 1:
        # With no other rank to wait for, it would go on writing.
        before = user.call("sh", "-c", CHECKSUMS)
        user.let_go()
        user.expect_in_log("taken over by a later round")
        assert user.call("sh", "-c", CHECKSUMS) == before


@long
def test_job_waits_out_a_short_partition(new_user):
    user = new_user()
    user.prepare()
    job = user.submit(hold=(PEER, "within a checkpoint"))
    user.wait_until_held(job)
    user.cluster.cut(PEER, keeps_files=False)
    user.let_go()
    time.sleep(10)
    user.cluster.heal()
    assert user.finish(job)["Restarts"] == "0"
    user.assert_same_as_unbroken()


@long
def test_successor_outlives_a_host_where_requeueing_is_forbidden(new_user):
    user = new_user()
    user.prepare()
    hold = (PEER, "between checkpoints")
    job = user.submit("--sbatch=--no-requeue", launcher="mpirun", hold=hold)
    user.wait_until_held(job)
    user.cluster.kill(PEER)
    user.expect_in_log("takes over")
    user.declare_down(PEER)
    user.finish(str(int(job) + 1))
    user.assert_same_as_unbroken()
    assert json.loads((user.folder / "fetched/run.json").read_text())["round"] == f"hosts/{job}#1"
