"""``parsim plot``"""

import math
from pathlib import Path
from typing import Any

import click

from parsim.cli import frames as selection
from parsim.cli import options
from parsim.errors import InputError
from parsim.process.launcher import launcher_rank


@click.command("plot")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="A .png, .pdf or .svg; for a movie a .gif or .mp4.  [default: in DIR]",
)
@selection.overwrite
@selection.one
@selection.several
@selection.pinned
@click.option(
    "--color",
    "colour",
    type=click.Choice(["deviation", "field", "species", "psi6"], case_sensitive=False),
    help="What colours the particles.  [default: deviation]",
)
@click.option("--limit", type=float, help="The deviation at the ends of the colour scale.")
@click.option("--view", type=float, nargs=4, metavar="X0 X1 Y0 Y1", help="Show only this part.")
@click.option(
    "--series", is_flag=True, help="Plot the time series, or with --frames their observables."
)
@selection.curve_options
@click.option("--movie", is_flag=True, help="Make a movie of the frames.")
@click.option("--fps", type=click.IntRange(1, 50), help="Frames per second.  [default: 10]")
def command(
    folder: Path,
    out: Path | None,
    overwrite: bool,
    frame: int | None,
    frames: str | None,
    pinned: bool,
    colour: str | None,
    limit: float | None,
    view: tuple[float, float, float, float] | None,
    series: bool,
    curve: str | None,
    movie: bool,
    fps: int | None,
    **given: Any,
) -> None:
    """Draw a run's last frame, its time series, a curve or a movie.

    Prints the path of the picture. Without --out, it replaces an earlier one in DIR. The curves
    and their options are those of parsim analyze.

    The deviation is (u - u_op)/u_op, or c - c_op for sinks: red is crowded, and grey is optimal.
    Its default scale holds 95% of the particles. With over 40,000 particles in view, each pixel
    shows their mean colour. Up to 1,500 swimmers show their headings. On a line, the value is
    drawn against x.

    A movie keeps one view, and the colour scale of its last frame. A GIF takes at most 2,000
    frames. An MP4 needs ffmpeg on the path, or pip install imageio-ffmpeg.
    """
    movie = movie or (out is not None and out.suffix.lower() in (".gif", ".mp4"))
    if series + movie + bool(curve) > 1:
        raise InputError("--series, --curve and a movie are separate pictures. Ask for one.")
    shows_particles = not (series or curve)
    selection.only_with(
        "a snapshot or a movie", shows_particles, color=colour, view=view, limit=limit
    )
    selection.only_with("--color deviation", colour in (None, "deviation"), limit=limit)
    selection.only_with("a snapshot or a curve", not (series or movie), frame=frame)
    selection.only_with("--movie, --series or --curve", movie or not shows_particles, frames=frames)
    is_measured = bool(curve or (series and frames))
    selection.only_with("--curve, or --series with --frames", is_measured, pinned=pinned or None)
    selection.only_with("--movie", movie, fps=fps)
    selection.check_positive(limit=limit)
    default = selection.checked_curve(curve, frame, given)
    if view and not all(0 < high - low < math.inf for low, high in (view[:2], view[2:])):
        raise InputError("--view needs X0 below X1 and Y0 below Y1, like --view 0 50 0 50.")
    if launcher_rank():
        return
    from parsim import plots
    from parsim.plots.movie import FRAMES_PER_SECOND, check_movie
    from parsim.plots.style import headless, image_format, save_figure
    from parsim.storage.run import open_run

    run = open_run(folder)
    states = run[selection.chosen(run, frame, frames, "all" if movie else default)]
    states = states if pinned or shows_particles else states.without_pinned()
    name = "movie.gif" if movie else "series.png" if series else f"{curve or 'snapshot'}.png"
    path = out or folder / name
    if movie:
        check_movie(path, len(states))
    else:
        image_format(path)
    selection.check_new(path, run, overwrite or out is None)
    look: Any = {"color": colour or "deviation", "limit": limit, "view": view}
    with headless():
        if movie:
            plots.animate(states, fps=fps or FRAMES_PER_SECOND, **look).save(path)
        elif series:
            save_figure(plots.plot_observables(states) if frames else plots.plot_series(run), path)
        elif curve:
            save_figure(plots.plot_curve(states, curve=curve, **given), path)
        else:
            save_figure(plots.plot_state(states[0], **look), path)
    click.echo(path)
