"""States as a movie: in a notebook, as a GIF, or as an MP4."""

import base64
import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import ArrayLike
from PIL import Image

from parsim.analysis.frames import as_states, watched
from parsim.errors import InputError, StorageError
from parsim.files import disk
from parsim.files.paths import expanded
from parsim.plots.scene import Scene
from parsim.plots.style import figure_of, headless

FRAMES_PER_SECOND = 10
FASTEST = 50  # browsers slow down a GIF that asks for more
SAVED_DOTS_PER_INCH, SHOWN_DOTS_PER_INCH = 120, 80
MOST_GIF_FRAMES = 2000  # Pillow holds them all, at 0.6 MB each
# What a notebook shows. The particles of all its frames bound the wait.
MOST_SHOWN_BYTES, MOST_SHOWN_PARTICLES = 6_000_000, 10_000_000
FEWEST_SHOWN_FRAMES, MOST_SHOWN_FRAMES = 10, 60


class Movie:
    """What `animate` returns. As a cell's value it plays in a notebook, and `save` writes it.

    A notebook gets a GIF of at most 6 MB and 60 evenly chosen frames, and fewer of a large run.
    It needs no ffmpeg, script or network.
    """

    def __init__(self, states: Sequence[Any], scene: Scene, fps: float) -> None:
        self._states, self._scene, self._fps = states, scene, fps

    def __repr__(self) -> str:
        return f"<Movie of {len(self._states):,} frames; save() writes a .gif or an .mp4>"

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write every frame to a file, and return its path. A file that is there is replaced.

        Parameters
        ----------
        path
            A ``.gif``, which takes at most 2,000 frames, or an ``.mp4``, which needs ``ffmpeg`` on
            the path or ``pip install imageio-ffmpeg``.
        """
        path = expanded(path)
        check_movie(path, len(self._states))
        write = _write_gif if path.suffix.lower() == ".gif" else _write_mp4
        with disk.replacing(path) as draft:
            write(self._pictures(range(len(self._states)), SAVED_DOTS_PER_INCH), draft, self._fps)
        return path

    def _repr_html_(self) -> str:
        return self._html

    @cached_property
    def _html(self) -> str:
        states = self._states
        affordable = max(FEWEST_SHOWN_FRAMES, MOST_SHOWN_PARTICLES // len(states[-1].positions))
        chosen = _evenly(len(states), min(affordable, MOST_SHOWN_FRAMES))
        shown = pictures = list(self._pictures(chosen, SHOWN_DOTS_PER_INCH))
        while True:
            _write_gif(iter(shown), gif := io.BytesIO(), self._fps)
            text = base64.b64encode(gif.getvalue()).decode()
            if len(text) <= MOST_SHOWN_BYTES or len(shown) <= 2:
                break
            fitting = int(0.95 * len(shown) * MOST_SHOWN_BYTES / len(text))
            shown = [pictures[place] for place in _evenly(len(pictures), max(2, fitting))]
        image = f'<img src="data:image/gif;base64,{text}" alt="The particles over time">'
        if len(shown) == len(states):
            return image
        return f"{image}<p>{len(shown)} of {len(states):,} frames. <code>save</code> has all.</p>"

    def _pictures(self, frames: Sequence[int], dots_per_inch: int) -> Iterator[Image.Image]:
        figure = figure_of(self._scene.axes)
        figure.set_dpi(dots_per_inch)
        canvas = FigureCanvasAgg(figure)
        for frame in watched(frames):
            self._scene.draw(self._states[frame])
            canvas.draw()
            size = canvas.get_width_height()
            yield Image.frombytes("RGBA", size, bytes(canvas.buffer_rgba())).convert("RGB")


def animate(
    states: Iterable[Any],
    *,
    color: str | ArrayLike = "deviation",
    limit: float | None = None,
    view: Sequence[float] | None = None,
    colorbar: bool = True,
    label: str | None = None,
    fps: float = FRAMES_PER_SECOND,
) -> Movie:
    """Make a movie of a run. It keeps one view, and the colour scale of its last frame.

    Parameters
    ----------
    states
        A run, or some of its states, such as ``run[::10]``.
    color, limit, view, colorbar, label
        As for `plot_state`.
    fps
        Frames per second, from 1 to 50.

    Returns
    -------
    movie
        A `Movie`, which plays in a notebook and can be saved.
    """
    if not (isinstance(fps, Real) and 1 <= fps <= FASTEST):
        raise InputError(f"fps = {fps!r} must be a number from 1 to {FASTEST}.")
    states = as_states(states)
    with headless():
        return Movie(states, Scene(states, None, color, limit, view, colorbar, label), fps)


def _evenly(count: int, most: int) -> list[int]:
    """With the first and the last."""
    return [round(place) for place in np.linspace(0, count - 1, min(most, count)).tolist()]


def check_movie(path: Path, frames: int) -> None:
    """Refuse before long work what could not be written."""
    suffix = path.suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise InputError(f"{path} names no movie format. End it in .gif or .mp4.")
    if suffix == ".mp4":
        _ffmpeg()
    elif frames > MOST_GIF_FRAMES:
        raise InputError(
            f"A GIF takes at most {MOST_GIF_FRAMES:,} frames, not {frames:,}. "
            f"Take the frames ::{-(-frames // MOST_GIF_FRAMES)}, or end the name in .mp4."
        )


def _write_gif(pictures: Iterator[Image.Image], path: Path | io.BytesIO, rate: float) -> None:
    frames = (picture.quantize(method=Image.Quantize.MAXCOVERAGE) for picture in pictures)
    next(frames).save(
        path, "GIF", save_all=True, append_images=frames, duration=1000 / rate, loop=0
    )


def _write_mp4(pictures: Iterator[Image.Image], path: Path, rate: float) -> None:
    first = next(pictures)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {rate} -i -"
    # Common players need this pixel format, and it needs even sides.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -crf 18 -f mp4"
    command = [_ffmpeg(), *f"-y -v error {source} {target}".split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin is not None
            for picture in chain([first], pictures):
                encoder.stdin.write(picture.tobytes())
        if encoder.wait():
            log.seek(0)
            reason = log.read().decode(errors="replace").strip()[-300:]
            raise StorageError(f"ffmpeg failed: {reason} A .gif does not need it.")


def _ffmpeg() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    try:
        return import_module("imageio_ffmpeg").get_ffmpeg_exe()
    except (ImportError, RuntimeError):
        raise InputError(
            "An MP4 needs ffmpeg. Run pip install imageio-ffmpeg, or end the name in .gif."
        ) from None
