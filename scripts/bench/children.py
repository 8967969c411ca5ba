"""Measurements that need processes of their own."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def own_launcher() -> str:
    return shlex.quote(shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun")


def last_json(command: list[object], env: dict[str, str] | None = None) -> dict:
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads([line for line in done.stdout.splitlines() if line.startswith("{")][-1])


def on_ranks(launcher: str, ranks: int, program: str = "on_ranks.py", **settings: object) -> dict:
    script = [sys.executable, HERE / program, json.dumps(settings)]
    return last_json([*shlex.split(launcher), "-n", ranks, *script])


def lammps_cost(
    start: Path, side: float, steps: int, potential: str, u_op: float = 6.0, *tuning: float
) -> float:
    """``tuning`` may give the cutoff, the skin and the time step."""
    libraries = os.pathsep.join(
        filter(None, [f"{sys.prefix}/lib", os.environ.get("LD_LIBRARY_PATH")])
    )
    command = [sys.executable, HERE / "lammps_baseline.py", start, side, steps, potential, u_op]
    return last_json([*command, *tuning], {"LD_LIBRARY_PATH": libraries})["cost"]
