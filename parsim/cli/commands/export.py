"""``parsim export``"""

from pathlib import Path

import click

from parsim.analysis.frames import watched
from parsim.cli import frames as selection
from parsim.cli import options
from parsim.process.launcher import launcher_rank


@click.command("export")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("path", metavar="FILE", type=options.PATH)
@selection.one
@selection.several
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["gsd", "xyz", "lammps", "csv"], case_sensitive=False),
    help="Needed only if the end of FILE does not name it.",
)
@selection.overwrite
def command(
    folder: Path,
    path: Path,
    frame: int | None,
    frames: str | None,
    file_format: str | None,
    overwrite: bool,
) -> None:
    """Write a run's frames as .gsd, .xyz, .lammpstrj or .csv.

    All frames are written, unless --frame or --frames chooses some. Each particle has its position
    within the box, its image counts (net crossings of the box), species, field and u_op. Swimmers
    also have a heading, and sinks a concentration. The command prints on stderr what to set in the
    programs that read the file. A failure leaves no partial file.

    CSV keeps every digit. Its columns are frame, step, time, id, species, x, y, ix, iy, field,
    u_op, any further values, and xu, yu, box_x, box_y. An open run has a box of 0, so the unwrapped
    position is always xu = x + ix × box_x. A species' name that a spreadsheet would run as a
    formula gets an apostrophe in front, which parsim removes on reading.

    XYZ keeps every digit, but does not record whether the run was on a line. The image counts are
    the property image, and for OVITO also map_shift. The species is the property type, counted from
    1, with the names in type_names. It is also given as a chemical symbol: H, He and so on, unless
    all names are symbols already. A heading is also given as the quaternion orientation, in the
    order x, y, z, w.

    A LAMMPS dump keeps as much as XYZ. Ids and types count from 1, and other values have columns
    such as d_field and d_time. The last column repeats the type, and its title lists the species'
    names, percent-encoded, like i_species=A,B. A heading is also given as quatw, quati, quatj and
    quatk.

    GSD has positions and box in single precision, centred on the origin, and does not record an
    open boundary. Other values are logs, such as particles/field and parsim/time. A heading is also
    given as the orientation.

    GSD and dumps need a box. An open run therefore gets one, the same in all frames, that is over
    twice as wide as the particles' extent. Distances are then right even in a program that takes it
    for periodic, but densities are not. The same holds for the height of a line's box.
    """
    if launcher_rank():
        return
    from parsim.exchange.export import export, format_of
    from parsim.storage.run import open_run

    file_format = file_format or format_of(path)
    run = open_run(folder)
    chosen = selection.chosen(run, frame, frames, "all")
    selection.check_new(path, run, overwrite)
    advice = export(run, chosen, path, file_format, watched)
    click.echo(path)
    click.echo("\n".join(advice), err=True)
