"""``parsim fieldmap``"""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from parsim.cli import options
from parsim.errors import InputError
from parsim.process.launcher import launcher_rank

_MOST_CURVES = 256


@click.command("fieldmap")
@click.argument("source", type=options.PATH)
@click.option(
    "--out",
    required=True,
    type=options.PATH,
    metavar="IMAGE",
    help="A .png, .pdf or .svg file. The arrays go beside it, as .npz.",
)
@click.option("--frame", type=int, help="The frame of a run: 0 is the first.  [default: the last]")
@options.overrides
@click.option(
    "--points", default=400, show_default=True, help="Grid points on the longer side, up to 4,000."
)
@click.option(
    "--extent",
    type=(float, float, float, float),
    metavar="LEFT RIGHT BOTTOM TOP",
    help="The part of the plane to draw.  [default: the box, or all particles]",
)
@click.option(
    "--curves",
    metavar="IDS",
    help="The particles whose optimal curves are drawn: all, none, or up to 256 ids like 0,5.  "
    "[default: all, if there are at most 20]",
)
@click.option("--arrows", type=click.Choice(["total", "pair", "triplet"]), help="Draw this force.")
@click.option("--overwrite", is_flag=True, help="Replace the image and its arrays.")
def command(
    source: Path,
    out: Path,
    frame: int | None,
    overrides: tuple[str, ...],
    points: int,
    extent: tuple[float, float, float, float] | None,
    curves: str | None,
    arrows: str | None,
    overwrite: bool,
) -> None:
    """Draw the field, and where each particle would be optimal.

    SOURCE is an input file, whose start is taken, or a run's folder. For a run, --set may change
    the keys of the model that all particles share, such as model.kappa or parameters.w, or give
    model.u_op one number. Arrows of the pair and the triplet force have the same scale.
    """
    if launcher_rank():
        return
    from parsim.equilibria import field_map, load_configuration
    from parsim.equilibria.fieldmap import map_arrays
    from parsim.plots.field import draw_field_map
    from parsim.plots.style import headless, image_format, refuse_existing, save_arrays, save_figure

    image_format(out)
    arrays = out.with_suffix(".npz")
    refuse_existing([out, arrays], overwrite)
    configuration = load_configuration(source, frame, overrides)
    ids = None if curves is None else _chosen_ids(curves, len(configuration.positions))
    data = map_arrays(field_map(*configuration, extent=extent, points=points), ids)
    with headless():
        save_figure(draw_field_map(None, data, configuration, arrows), out)
    save_arrays(arrays, data)
    click.echo(f"{out}\n{arrays}")


def _chosen_ids(text: str, count: int) -> list[int]:
    word = text.lower()
    ids: Sequence[int]
    if word in ("all", "none"):
        ids = range(count if word == "all" else 0)
    elif re.fullmatch(r"\s*[0-9]{1,18}([,\s]+[0-9]{1,18})*\s*", word):
        ids = sorted(set(map(int, re.findall("[0-9]+", word))))
    else:
        raise InputError(f'--curves "{text}" names no particles. Write all, none, or ids like 0,5.')
    if len(ids) > _MOST_CURVES:
        raise InputError(f"--curves names {len(ids):,} particles. Name at most {_MOST_CURVES}.")
    return list(ids)
