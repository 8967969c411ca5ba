"""``parsim equilibrate``"""

from pathlib import Path

import click

from parsim.cli import options
from parsim.errors import ParsimError

_SUMMARY = (
    *("converged", "residual", "iterations", "method", "largest_move"),
    *("optimal", "zero_gradient", "zero_modes", "unstable_modes"),
)
_DETAILS = ("optimal_ids", "zero_gradient_ids", "field", "positions")


@click.command("equilibrate")
@click.argument("source", type=options.PATH)
@click.option("--frame", type=int, help="The frame of a run: 0 is the first.  [default: the last]")
@options.overrides
@click.option("--tolerance", default=1e-10, show_default=True, help="Largest force to leave.")
@click.option("--iterations", default=3000, show_default=True, help="Give up after so many.")
@options.as_json
def command(
    source: Path,
    frame: int | None,
    overrides: tuple[str, ...],
    tolerance: float,
    iterations: int,
    as_json: bool,
) -> None:
    """Find the nearby equilibrium and its zero modes.

    SOURCE is an input file, whose start is taken, or a run's folder. The exit status is 1 if the
    search has not converged.

    An input needs no [dynamics]. Under a schedule, u_op has its value at that frame. For a run,
    --set may change the keys of the model that all particles share, give model.u_op one number, or
    change dynamics.speed. Swimmers never rest, so they need --set dynamics.speed=0. Particles on a
    line are refused, and so is a run with Python functions.

    The result is that of parsim.equilibria.Equilibrium. Only --json has the positions, the field
    and all eigenvalues, with their imaginary parts as eigenvalues_imag.
    """
    from parsim.equilibria import equilibrate, load_configuration
    from parsim.equilibria.equilibrium import failure_message
    from parsim.process.progress import progress_bar

    configuration = load_configuration(source, frame, overrides, for_equilibrium=True)
    with progress_bar(None, desc="Equilibrating", delay=2, leave=False) as bar:

        def advance(residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.1e}", refresh=False)
            bar.update()

        found = equilibrate(
            *configuration, tolerance=tolerance, iterations=iterations, progress=advance
        )

    summary = {"particles": len(found.positions)} | {key: getattr(found, key) for key in _SUMMARY}
    if as_json:
        details = {key: getattr(found, key) for key in _DETAILS}
        spectrum = {
            "eigenvalues": found.eigenvalues.real,
            "eigenvalues_imag": found.eigenvalues.imag,
        }
        options.print_json(summary | {"box": configuration.box} | details | spectrum)
    else:
        ids = {key: _runs(getattr(found, key).tolist()) for key in _DETAILS[:2]}
        spectrum_ends = f"{found.eigenvalues[0].real:.4g} to {found.eigenvalues[-1].real:.4g}"
        options.print_fields(summary | ids | {"eigenvalues": spectrum_ends})
    if not found.converged:
        raise ParsimError(f"{source}: {failure_message(found, iterations)}")


def _runs(ids: list[int]) -> str:
    """
    >>> _runs([0, 1, 2, 5, 7, 8])
    '0-2, 5, 7-8'
    """
    members = set(ids)
    firsts = [each for each in ids if each - 1 not in members]
    lasts = [each for each in ids if each + 1 not in members]
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in spans) or "none"
