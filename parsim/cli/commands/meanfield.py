"""``parsim meanfield``"""

from pathlib import Path
from typing import Any

import click

from parsim.cli import options
from parsim.errors import ParsimError
from parsim.process.launcher import launcher_rank
from parsim.theory import solver, starts


@click.command("meanfield")
@click.option("--out", required=True, type=options.PATH, help="Folder for the data and plots.")
@click.option("--time", required=True, type=float, help="How long to evolve.")
@click.option(
    "--diffusion", required=True, type=float, help="The particles' D_t. Try u_op²/20 or more."
)
@click.option("--u-op", type=float, help="The field that the density seeks.")
@click.option("--density-op", type=float, help="In place of --u-op: the density that it seeks.")
@click.option("--kappa", type=float, help="Inverse screening length.  [default: 1]")
@click.option(
    "--field",
    type=click.Choice(["instant", "finite-rate"]),
    help="How the field follows the density.  [default: instant, without --field-diffusion]",
)
@click.option("--field-diffusion", type=float, help="D of the finite-rate field.  [default: 1/4π]")
@click.option("--box", metavar="L|LxL", help="Sides of the periodic box, such as 10 or 16x8.")
@click.option(
    "--dimensions",
    default=2,
    type=click.IntRange(1, 2),
    show_default=True,
    help="With 1, the density is uniform along y.",
)
@click.option(
    "--points", type=int, help="Grid points along the longer side.  [default: 192; 1024 in 1D]"
)
@click.option("--density", type=float, help="Start from this uniform density, with noise.")
@click.option("--noise", type=float, help=f"That noise's relative size.  [default: {starts.NOISE}]")
@click.option("--seed", type=int, help="That noise's seed.  [default: 1]")
@click.option("--start", type=options.PATH, help="Start from the particles of this run folder.")
@click.option("--frame", type=int, help="The frame of that run.  [default: -1, the last]")
@click.option(
    "--smoothing",
    type=float,
    help="Width of the Gaussian on each of its particles.  [default: half the mean spacing]",
)
@click.option("--frames", default=solver.FRAMES, show_default=True, help="How many states to keep.")
@click.option(
    "--tolerance", default=solver.TOLERANCE, show_default=True, help="Relative error of a step."
)
@click.option(
    "--tail-limit",
    default=solver.TAIL_LIMIT,
    show_default=True,
    help="Stop, as unresolved, once the top third of the spectrum has this relative amplitude.",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier solution in the folder.")
@options.as_json
def command(out: Path, overwrite: bool, as_json: bool, **flags: Any) -> None:
    """Solve the mean-field equations for the density.

    \b
    parsim meanfield --u-op 6 --density 0.5 --diffusion 2 --box 10 --time 2 --out DIR

    Writes meanfield.h5, meanfield.png and meanfield.pdf. The exit status is 1 if the grid no longer
    resolves the pattern, and 130 after Ctrl-C. The frames so far are then written. The solver is
    fastest if --points is a product of 2, 3 and 5.

    With --start, the run gives the box and the defaults of u_op and kappa. Under a schedule, u_op
    has its value at that frame. A run with an open boundary needs --box, and is centred in it. A
    mixture, swimmers or the pair model need --u-op, and a run on a line is refused. A finite-rate
    field starts in its steady state for the first density.
    """
    if launcher_rank():
        return
    from parsim.studies.meanfield import solve_into

    solution = solve_into(out, overwrite, **flags)
    (options.print_json if as_json else options.print_fields)(solution.summary())
    if not solution.resolved:
        raise ParsimError(f"{solver.unresolved_message(solution)} The frames so far are in {out}.")
