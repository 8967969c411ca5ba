#!/usr/bin/env python
"""Whether any part grows faster than N: a short run on two ranks, its restart, and its analysis.

The default size needs 12 GB of memory and 15 GB of disk.
"""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

from bench.children import HERE, last_json, own_launcher
from bench.timing import hardware, print_table

PARSIM = [sys.executable, "-m", "parsim"]
INPUT = """
[model]
u_op = 3.0
[system]
particles = {particles}
density = 1.0
start = "hexagonal"
[dynamics]
method = "adaptive"
precision = "mixed"
steps = 1
"""


def usage(options: argparse.Namespace, particles: int) -> dict[str, dict]:
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        source, out = Path(scratch, "run.toml"), Path(scratch, "run")
        source.write_text(INPUT.format(particles=particles))
        run = [*shlex.split(options.launcher), "-n", 2, *PARSIM, "run", source, "--out", out]
        commands = {
            "Start, a tick, two frames and checkpoints": run,
            "Restart, a tick, a frame and a checkpoint": [
                *run,
                "--resume",
                "--set",
                "dynamics.steps=2",
            ],
            "Analysis of a frame": [*PARSIM, "analyze", out],
        }
        # A rank that spun while it waited would count that time.
        napping = {"PARSIM_SHARED_CORES": "1"}
        return {
            name: last_json([sys.executable, HERE / "usage.py", *command], napping)
            for name, command in commands.items()
        }


def main(options: argparse.Namespace) -> None:
    usage(options, 2000)  # compiles the kernels
    small, large = (usage(options, options.particles // factor) for factor in (16, 1))
    print(f"{hardware()}; N = {options.particles:,}\n")
    print_table(
        ["Part", "Core-seconds", "Peak GB of a process", "Both over those of N/16, per particle"],
        [
            [
                name,
                f"{found['cpu']:.0f}",
                f"{found['peak_bytes'] / 1e9:.1f}",
                ", ".join(f"{found[k] / small[name][k] / 16:.2f}" for k in ("cpu", "peak_bytes")),
            ]
            for name, found in large.items()
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=20_000_000)
    parser.add_argument("--folder", type=Path, help="for the runs; the temporary one by default")
    parser.add_argument("--launcher", default=own_launcher(), help="is given -n RANKS")
    main(parser.parse_args())
