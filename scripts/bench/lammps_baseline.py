"""The full model in LAMMPS, where a particle's Yukawa pair energy is half its field.

Usage: lammps_baseline.py START.npy SIDE STEPS exact|table U_OP [CUTOFF SKIN DT]. Prints JSON.
"""

import json
import sys
import time

import numpy as np

SETUP = """
units lj
dimension 2
atom_modify map array
region box block 0 {side!r} 0 {side!r} -0.5 0.5
create_box 1 box
mass 1 1.0
pair_style yukawa 1.0 {cutoff}
pair_coeff * * 1.0
neighbor {skin} bin
neigh_modify one 10000 page 1000000
"""
TABLE = """
pair_write 1 1 14 bitmap 0.05 {cutoff} {path} YUKAWA
pair_style table bitmap 14
pair_coeff * * {path} YUKAWA
"""
DYNAMICS = """
compute energy all pe/atom pair
variable fx atom (2*c_energy-{u_op})*fx
variable fy atom (2*c_energy-{u_op})*fy
fix model all setforce v_fx v_fy 0
fix step all brownian 3e-5 1 gamma_t 1.0 rng gaussian
fix plane all enforce2d
timestep {dt}
run 0 post no
"""


def main(start: str, side: str, steps: str, potential: str, u_op: str, *tuning: str) -> None:
    from lammps import lammps

    cutoff, skin, dt = map(float, tuning or (12, 0.3, 1e-4))
    positions = np.load(start)
    count = len(positions)
    engine = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    engine.commands_string(SETUP.format(side=float(side), cutoff=cutoff, skin=skin))
    if potential == "table":
        path = json.dumps(f"{start}.{time.time_ns()}.table")
        engine.commands_string(TABLE.format(path=path, cutoff=cutoff))
    points = np.column_stack([positions, np.zeros(count)]).ravel().tolist()
    engine.create_atoms(count, list(range(1, count + 1)), [1] * count, points)
    engine.commands_string(DYNAMICS.format(u_op=float(u_op), dt=dt))
    force = np.array(engine.gather_atoms("f", 1, 3)).reshape(-1, 3)[:, :2]
    np.save(f"{start}.force.npy", force)
    engine.command("run 2 post no")
    began = time.perf_counter()
    engine.command(f"run {int(steps)} pre no post no")
    print(json.dumps({"cost": (time.perf_counter() - began) / (int(steps) * count)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
