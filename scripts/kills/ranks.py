"""Real MPI ranks that start in a tenth of a second.

mpirun starts a small proxy for each rank, which hands its environment and its connection to this
process. This one has done the imports and loaded the kernels, and forks the rank. A rank and its
proxy end together, so the launcher sees what it would see of the rank itself.
"""

import gc
import importlib
import json
import os
import pickle
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

from parsim.numba_internals import Dispatcher

PROXY = """
import json, os, socket, sys
link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
link.connect(sys.argv[1])
socket.send_fds(link, [json.dumps(dict(os.environ)).encode()], [int(os.environ["PMI_FD"])])
os._exit(status[0]) if (status := link.recv(1)) else os.kill(os.getpid(), 9)
"""
TICK_SECONDS, PATIENCE_SECONDS = 0.002, 300


class Job:
    """``parsim`` with these arguments under MPICH's mpirun. Each rank first calls ``prepare``."""

    def __init__(self, arguments, ranks, prepare, scratch):
        self.log, address = scratch / "log", scratch / "socket"
        address.unlink(missing_ok=True)
        mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
        self.pids, self._kernels = [], scratch / "kernels"
        # A collection in a rank would copy all the memory that it shares.
        gc.freeze()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
            server.bind(str(address))
            server.listen()
            server.settimeout(PATIENCE_SECONDS)
            self.log.write_bytes(b"")
            with self.log.open("ab") as log:
                command = [mpirun, "-n", str(ranks), sys.executable, "-SI", "-c", PROXY, address]
                self.launcher = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
                for _ in range(ranks):
                    with server.accept()[0] as link:
                        text, (connection,), *_ = socket.recv_fds(link, 2**17, 1)
                        if not (pid := os.fork()):
                            _be_rank(
                                link,
                                connection,
                                json.loads(text),
                                log,
                                arguments,
                                prepare,
                                self._kernels,
                            )
                        os.close(connection)
                        self.pids.append(pid)

    def wait(self, seconds=PATIENCE_SECONDS):
        """Whether the job has ended. Time is counted in ticks, so the script may be paused."""
        for _ in range(round(seconds / TICK_SECONDS)):
            if self.launcher.poll() is not None:
                return True
            time.sleep(TICK_SECONDS)
        return False

    def kill(self, pids):
        for pid in pids:
            os.kill(pid, signal.SIGKILL)

    def finish(self):
        """The launcher's exit status, and whether a rank died of SIGKILL."""
        if not self.wait():
            self.kill(self.pids)
            raise TimeoutError(f"The job hangs:\n{self.log.read_text()}")
        if self.launcher.returncode == signal.SIGKILL:
            # A rank that waits in MPI's start cannot notice that its proxy has gone.
            self.kill(self.pids)
        ends = [os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) for pid in self.pids]
        with self.log.open("a") as log:
            print(f"The ranks ended with {ends}.", file=log)
        if self.launcher.returncode == 0:
            # Several ranks use kernels that one process does not.
            for module, name, signature in pickle.loads(self._kernels.read_bytes()):
                getattr(importlib.import_module(module), name).compile(signature)
        return self.launcher.returncode, -signal.SIGKILL in ends


def _loaded_kernels():
    return [
        (module, name, signature)
        for module in list(sys.modules)
        if module.startswith("parsim.kernels.")
        for name, kernel in vars(sys.modules[module]).items()
        if isinstance(kernel, Dispatcher)
        for signature in kernel.signatures
    ]


def _be_rank(link, connection, environment, log, arguments, prepare, kernels):
    def end_with_proxy():
        select.select([link], [], [])
        os._exit(1)

    status = 1
    try:
        threading.Thread(target=end_with_proxy, daemon=True).start()
        os.environ.update(environment, PMI_FD=str(connection), PARSIM_SHARED_CORES="1")
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        prepare(int(environment["PMI_RANK"]))
        sys.argv = ["parsim", *map(str, arguments)]
        from parsim.cli import main

        try:
            main()
        except SystemExit as end:
            status = end.code or 0
        if status == 0 and environment["PMI_RANK"] == "0":
            kernels.write_bytes(pickle.dumps(_loaded_kernels()))
        sys.modules["mpi4py.MPI"].Finalize()
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            link.send(bytes([status]))
        os._exit(status)
