"""``parsim theory``"""

import click

from parsim.cli import options
from parsim.theory.continuum import PAPER_DIFFUSION, PAPER_FIELD_DIFFUSION
from parsim.theory.report import predict


@click.command("theory")
@click.option("--density", type=float, help="Particles per unit area.")
@click.option("--u-op", type=float, help="The field that particles seek.")
@click.option("--kappa", default=1.0, show_default=True, help="Inverse screening length.")
@click.option("--diffusion", default=PAPER_DIFFUSION, show_default=True, help="The particles' D_t.")
@click.option(
    "--field-diffusion",
    default=PAPER_FIELD_DIFFUSION,
    show_default="1/4π",
    help="Diffusion constant of the finite-rate field.",
)
@click.option(
    "--table",
    type=click.Choice(["lattice", "dispersion"]),
    help="Print growth rates as CSV: of the lattice's modes, or of mean-field waves.",
)
@options.as_json
def command(
    density: float | None, u_op: float | None, table: str | None, as_json: bool, **parameters: float
) -> None:
    """Predict the phase boundary from the lattice and the mean field.

    Give --density for the critical u_op, --u-op for the critical density, or both for the
    stability and the growth rates of that state.

    The lattice is stable if u_op is below lattice_field, that is, if the density is above
    lattice_critical_density. The mean field's uniform state is unstable between its two critical
    densities, where waves below marginal_wavenumber grow. In a stable state that wavenumber and the
    fastest wave are given as 0. In JSON, a missing root or an infinite value is null.

    The table "lattice" has the distance along Γ–K–M–Γ, qx, qy, and the growth rates of the softer
    (transverse) and stiffer (longitudinal) mode. The table "dispersion" has the wavenumber, the
    growth rates with the instant and the finite-rate field, and the latter's frequency.
    """
    found = predict(density, u_op, table, **parameters)
    if as_json:
        options.print_json(found)
    elif table:
        click.echo(",".join(found))
        for row in zip(*found.values(), strict=True):
            click.echo(",".join(f"{value + 0.0:.12g}" for value in row))
    else:
        options.print_fields(found)
