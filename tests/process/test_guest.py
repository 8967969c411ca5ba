"""parsim in someone else's process: pools, signals, ranks, broken streams, stalls and limits."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import launch
import pytest
from runs import assert_same_state, final_state, input_file, simulation

import parsim
from parsim import InputError, ParsimError
from parsim.storage.status import run_status

thorough = pytest.mark.thorough


def script(folder, text, *arguments, ranks=None, status=0):
    (folder / "script.py").write_text(f"if True:{text}")
    process = launch.start([sys.executable, "script.py", *arguments], ranks, cwd=folder)
    return launch.finish(process, status, timeout=120)


POOLS = """
    import multiprocessing, os, signal, sys, time
    from runs import final_state, simulation

    def replica(seed):
        return final_state(seed=seed, steps=5, options={"threads": 2, "comm": None}).positions

    def endless(out):
        run = simulation(out, steps=10**12, options={"comm": None})
        run.observe(lambda state: open("going", "w").close(), [3])
        run.run()

    if __name__ == "__main__":
        expected = replica(4)
        with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
            assert (pool.apply(replica, [4]) == expected).all()
            pool.apply_async(endless, ["out"])
            while not os.path.exists("going"):
                time.sleep(0.01)
        assert "mpi4py.MPI" not in sys.modules
"""


@pytest.mark.parametrize(
    "start", ["fork", *(pytest.param(name, marks=thorough) for name in ("spawn", "forkserver"))]
)
def test_pool_works_after_threads_and_ends_its_workers_after_their_checkpoint(start, tmp_path):
    script(tmp_path, POOLS, start)
    status = run_status(tmp_path / "out")
    assert status["state"] == "stopped" and status["step"] >= 3


def test_runs_in_a_pool_of_threads_give_the_same_bits():
    with ThreadPoolExecutor(2) as pool:
        options = {"threads": 2, "comm": None}
        states = list(pool.map(lambda _: final_state(seed=2, options=options), range(2)))
    for state in states:
        assert_same_state(state, final_state(seed=2))


def signalled(out, number, step):
    run = simulation(out, steps=10, seed=2)
    run.observe(lambda _: signal.raise_signal(number), [step])
    return run


def test_users_own_handler_runs_after_the_checkpoint(tmp_path):
    seen = []
    old = signal.signal(signal.SIGTERM, lambda *_: seen.append(run_status(tmp_path)["step"]))
    try:
        assert signalled(tmp_path, signal.SIGTERM, 3).run().stopped_by == "SIGTERM"
    finally:
        signal.signal(signal.SIGTERM, old)
    assert seen == [3]


TERMINATED = """
    import signal, sys
    from runs import sections, simulation
    def cut(out=None, **options):
        run = simulation(out, steps=9, options=options)
        run.observe(lambda _: signal.raise_signal(signal.SIGTERM), [3])
        assert run.run().stopped_by == "SIGTERM"
        return run
    def other(out=None, **options):
        simulation(out, steps=9, options=options).run()
        log.write("ran")
    log = open("log", "w")
    log.write("kept ")
"""
AFTER_SIGTERM = {
    "the same run": ("assert cut().run().finished", 0, ""),
    "another run": ("cut(); other()", 143, ""),
    "nothing": ("cut()", 143, ""),
    "its own status": ("cut(); sys.exit(75)", 75, ""),
    "its folder": ("cut('a'); other('a', resume=True)", 0, "ran"),
    "its folder anew": ("cut('a'); other('a', overwrite=True)", 143, ""),
    "the same run, then another": ("cut().run(); other()", 143, ""),
    "a bare except": ("cut().run()\n    try: other()\n    except: pass", 143, ""),
    "its own handler": ("signal.signal(signal.SIGTERM, print); cut(); other()", 0, "ran"),
    "a sweep": (
        "from parsim.studies.sweep import run_sweep; cut(); "
        "run_sweep(sections() | {'sweep': {'seed': [1]}}, 'a', workers=1); log.write('ran')",
        143,
        "",
    ),
}


@pytest.mark.parametrize(
    "then",
    [
        pytest.param(name, marks=[] if name in ("another run", "nothing") else thorough)
        for name in AFTER_SIGTERM
    ],
)
def test_after_sigterm_only_the_stopped_run_goes_on(then, tmp_path):
    code, status, logged = AFTER_SIGTERM[then]
    script(tmp_path, f"{TERMINATED}    {code}\n", status=status)
    assert (tmp_path / "log").read_text() == f"kept {logged}"


@thorough
def test_sigterm_for_one_rank_keeps_all_from_another_run(tmp_path):
    code = """
    import signal
    run = make()
    run.observe(lambda _: signal.raise_signal(signal.SIGTERM), [2])
    run.run()
    make("other").run()
    """
    done = script(tmp_path, RANKS + code, ranks=2, status=143)
    assert "no other begins" in done.stderr and not (tmp_path / "other").exists()


def test_main_process_feels_a_ctrl_c_in_the_last_step():
    with pytest.raises(KeyboardInterrupt):
        (run := signalled(None, signal.SIGINT, 10)).run()
    assert run.state().step == 10


def test_process_that_an_observer_forks_obeys_sigterm():
    def fork(_):
        if not (pid := os.fork()):
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                os._exit(0)
        ends.append(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))

    run, ends = simulation(steps=1, seed=2), []
    run.observe(fork, [1])
    assert run.run().finished and ends == [-signal.SIGTERM]


def test_run_that_is_stuck_raises_and_says_where(tmp_path):
    def slow_observer(_):
        time.sleep(60)

    run = simulation(tmp_path, steps=9, options={"stall_limit": 1})
    run.observe(slow_observer, [6])
    with pytest.raises(ParsimError, match=r"not advanced for 1 s.*after step 5.*slow_observer"):
        run.run()
    with pytest.raises(InputError, match="stall_limit"):
        simulation(options={"stall_limit": "soon"})


RANKS = """
    import os, subprocess, sys, time
    import parsim
    rank = int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"])
    def make(out=None, seed=1, **options):
        from runs import simulation
        return simulation(out, steps=4, seed=seed, options={"comm": None} | options)
    def world():
        from mpi4py import MPI
        return MPI.COMM_WORLD
"""
FAULTS = {
    "error before MPI starts": ("1 / rank; world()", "ZeroDivisionError"),
    "error while others wait": ("comm = world(); 1 / rank; comm.Barrier()", "ZeroDivisionError"),
    "sys.exit": ("comm = world(); rank or sys.exit('no file'); comm.Barrier()", "no file"),
    "leaving early": ("run = make()\n    if rank: raise SystemExit\n    run.run()", "has ended"),
    "other calls": ("run = make(); run.state() if rank else run.run()", "the same calls"),
    "a folder each": ("make(f'out{rank}')", "comm=False"),
    "stuck rank": (
        "run = make(stall_limit=4); run.observe(lambda _: time.sleep(99), [2]); run.run()",
        "Rank 0 on",
    ),
}
CHEAP = ("error before MPI starts", "error while others wait", "sys.exit")


@pytest.mark.parametrize(
    "fault", [name if name in CHEAP else pytest.param(name, marks=thorough) for name in FAULTS]
)
def test_fault_on_one_rank_ends_all(fault, tmp_path):
    code, message = FAULTS[fault]
    done = script(tmp_path, f"{RANKS}    {code}\n", ranks=2, status=None)
    assert done.returncode and message in done.stderr


@pytest.mark.parametrize(("call", "status"), [("exit(code=0)", 0), ("quit(code=3)", 3)])
def test_exit_keeps_its_keyword_under_a_launcher(call, status):
    launched = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    assert not launch.python(f"import parsim; {call}", env=launched, status=status).stderr


HIDE_PROC = """
from pathlib import Path
def hiding(method):
    return lambda path: method(Path("/absent") if path.is_relative_to("/proc") else path)
Path.exists, Path.read_bytes = hiding(Path.exists), hiding(Path.read_bytes)
"""


@pytest.mark.parametrize(
    ("imports", "closes", "alone"),
    [
        ("import mpi4py.MPI, parsim", False, True),
        pytest.param("import parsim, mpi4py.MPI", False, True, marks=thorough),
        pytest.param("import mpi4py.MPI", True, True, marks=thorough),
        # A wrapper without MPI leaves the rank to its child.
        ("import parsim", False, False),
    ],
)
def test_child_of_a_rank_is_alone_also_without_proc(imports, closes, alone, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(HIDE_PROC)
    child = "from parsim.process.launcher import *; print(launch() is None, 'PMI_FD' in os.environ)"
    code = (
        f"{imports}, subprocess, sys; "
        f"subprocess.run([sys.executable, '-c', {child!r}], close_fds={closes})"
    )
    path = os.pathsep.join([str(tmp_path), str(Path(parsim.__file__).parents[1])])
    found, has_socket = launch.python(code, ranks=1, env={"PYTHONPATH": path}).stdout.split()
    if closes and has_socket == "False":
        pytest.skip("only MPICH's launcher marks the child of a rank that has not imported parsim")
    assert found == str(alone)


@thorough
def test_runner_of_mpi4py_still_aborts_at_a_bare_system_exit():
    code = """if True:
        from mpi4py import MPI
        from parsim.parallel import ending
        ending.meet(MPI.COMM_WORLD, "a call")
        if MPI.COMM_WORLD.rank:
            raise SystemExit(3)
        MPI.COMM_WORLD.Barrier()
    """
    command = [sys.executable, "-m", "mpi4py", "-c", code]
    assert launch.finish(launch.start(command, 2), None, timeout=60).returncode


@thorough
def test_ranks_may_use_pools_and_subprocesses_and_end_at_their_own_pace(tmp_path):
    input_file(tmp_path, steps=1)
    code = """
    import multiprocessing
    def alone(seed):
        return make(seed=seed).run().step
    make(seed=rank).run()
    try:
        sys.exit(3)
    except SystemExit:
        pass
    if rank == 0:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.map(alone, [5]) == [4]
        subprocess.check_call([sys.executable, "-m", "parsim", "run", "run.toml", "--out", "o"])
        sys.modules["mpi4py.MPI"].Finalize()
    """
    said = script(tmp_path, RANKS + code, ranks=2).stderr
    assert "different inputs" in said and "1 rank ×" in said


@thorough
@pytest.mark.parametrize(
    ("streams", "steps", "status"), [("", 3, 0), ("", -1, 2), (">/dev/full 2>&-", 3, 0)]
)
def test_exit_status_does_not_depend_on_a_broken_pipe_or_log(streams, steps, status, tmp_path):
    command = [*launch.PARSIM, "run", input_file(tmp_path, steps=steps), "--out", tmp_path / "out"]
    unread, pipe = os.pipe()
    os.close(unread)
    shell = ["sh", "-c", f'exec "$@" {streams}', "sh"]
    options = {"stdout": pipe, "stderr": pipe, "env": {"PYTHONIOENCODING": "ascii"}}
    launch.finish(launch.start([*shell, *command], **options), status)
    os.close(pipe)


@thorough
def test_command_whose_file_system_hangs_ends_itself(tmp_path):
    os.mkfifo(tmp_path / "start.csv")
    given = input_file(tmp_path, start="start.csv", particles=None)
    done = launch.parsim(
        "run", given, "--out", tmp_path / "out", "--stall-limit", "2s", status=None
    )
    assert done.returncode == 1 and "before its first step" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_run_that_cannot_fit_under_ulimit_is_refused_at_once(tmp_path):
    given = input_file(tmp_path, particles=10**7)
    command = ["sh", "-c", 'ulimit -v 3000000; exec "$@"', "sh", *launch.PARSIM, "run", given]
    done = launch.finish(launch.start([*command, "--out", tmp_path / "out"]), 2)
    assert "ulimit -v" in done.stderr and not (tmp_path / "out").exists()


@thorough
def test_run_whose_mpi_has_lost_a_rank_is_interrupted_and_not_failed(tmp_path):
    code = """
    from mpi4py import MPI
    from runs import simulation
    def lose_rank(_):
        raise MPI.Exception(MPI.ERR_OTHER)
    run = simulation("out", steps=3)
    run.observe(lose_rank, [2])
    run.run()
    """
    assert "lose_rank" in script(tmp_path, code, status=1).stderr
    assert run_status(tmp_path / "out")["state"] == "interrupted"


@thorough
@pytest.mark.parametrize("command", ["sweep", "coexistence"])
def test_rank_on_a_node_without_the_files_leaves_none_waiting(command, tmp_path):
    for node in ("node0", "node1"):
        (tmp_path / node).mkdir()
    (tmp_path / "node0/study.toml").write_text(
        "[system]\nstart = 'hexagonal'\nbox = [30, 6.5]\nslab_width = 15\nslab_density = 1.0\n"
        "[dynamics]\nsteps = 1\n[sweep]\nu_op = [2.0]\n"
    )
    enter = 'cd node${PMI_RANK:-$OMPI_COMM_WORLD_RANK} && exec "$@"'
    words = [
        "sh",
        "-c",
        enter,
        "sh",
        *launch.PARSIM,
        command,
        "study.toml",
        "--out",
        tmp_path / "out",
    ]
    done = launch.finish(launch.start(words, 2, cwd=tmp_path), None, timeout=60)
    if command == "sweep":
        assert done.returncode == 0, done.stderr
    else:
        assert done.returncode and "Rank 1" in done.stderr and "study.toml" in done.stderr
