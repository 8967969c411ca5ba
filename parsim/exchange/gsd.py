"""GSD files in HOOMD-blue's schema, whose box is centred on the origin."""

import signal
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.errors import InputError
from parsim.exchange.arrays import array_sheet
from parsim.exchange.frame import Frame
from parsim.exchange.sheet import AXES, Cell, Request, Sheet, frame_of, shown

Chunks = dict[str, NDArray[Any]]

MAGIC = bytes.fromhex("df65df65df65df65")
PERIODIC = "log/parsim/periodic"
SEEDS = "parsim/seeds"  # not a log, which readers expect in every frame and of one shape
SCHEMA_VERSION, EXPORT_VERSION = [1, 4], 1
UNSET_BOX = [1, 1, 1, 0, 0, 0]
# The chunks that become columns, and the names of those.
COLUMNS = {
    "particles/position": AXES,
    "particles/image": ("ix", "iy"),
    "particles/orientation": tuple(f"orientation.{part}" for part in "wxyz"),
    "particles/typeid": ("typeid",),
    "log/particles/u_op": ("u_op",),
    "log/particles/heading": ("heading",),
}
SETTINGS = ("configuration/box", "configuration/step", "particles/N", "particles/types", PERIODIC)
DAMAGE = (RuntimeError, OSError, ValueError, MemoryError, LookupError, TypeError, OverflowError)


def _open(path: Path, *how: Any) -> Any:
    """Importing gsd 3 or 4 makes SIGTERM end the process, which must first write its checkpoint."""
    handler, library = signal.getsignal(signal.SIGTERM), import_module("gsd.fl")
    if signal.getsignal(signal.SIGTERM) is not handler:
        signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)
    return library.open(str(path), *how)


def open_gsd(request: Request) -> Sheet:
    try:
        with _open(request.path, "r") as file:
            return _sheet(request, file)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{request.path}: the GSD file is damaged, or not in HOOMD's schema ({error}). "
            "Save it again."
        ) from None


def _sheet(request: Request, file: Any) -> Sheet:
    """From the chunks, since ``gsd.hoomd`` fills in defaults that the file does not state."""
    path, place = request.path, request.frame_among(file.nframes)

    def stored(name: str, frames: Iterable[int] = (place, 0)) -> NDArray[Any] | None:
        found = (file.read_chunk(at, name) for at in frames if file.chunk_exists(at, name))
        return next(found, None)

    box, step, count, types, periodic = map(stored, SETTINGS)
    particles = 0 if count is None else int(count[0])
    request.refuse_too_many(particles)
    columns: Chunks = {}
    for chunk, names in COLUMNS.items():
        values = stored(chunk)
        # A frame inherits from the first one only if it has as many particles.
        if values is not None and (len(values) == particles or file.chunk_exists(place, chunk)):
            columns |= dict(zip(names, values.reshape(particles, -1).T[: len(names)], strict=True))
    if not particles or ("x" not in columns and particles > 1):
        raise InputError(
            f"{path}: frame {place} has no particles, or not their positions. Check system.frame."
        )
    columns = dict.fromkeys(AXES, np.zeros(1)) | columns
    rows = [b"A"] if types is None else [row.tobytes() for row in types]
    labels = np.array([row.rstrip(b"\0").decode() for row in rows], object)
    if (kinds := columns.get("typeid", np.zeros(particles, int))).max() >= len(labels):
        raise InputError(f"{path}: typeid {kinds.max()} has no name. Add it to types.")
    sheet = array_sheet(request, "GSD", list((columns | {"typeid": labels[kinds]}).items()))
    sheet.roles, sheet.guessed = {"x": 0, "y": 1, "z": 2}, False
    sheet.frame = frame_of(place, file.nframes, f"step {0 if step is None else step[0]}")
    if (seeds := stored(SEEDS, [place])) is not None:
        sheet.seeds = seeds[:1000].tolist()
    others = set(file.find_matching_chunk_names("")) - {*COLUMNS, *SETTINGS}
    sheet.skipped = sorted(
        {
            shown(name.rpartition("particles/")[2] if "particles/" in name else name.split("/")[0])
            for name in others
            if not name.startswith(("configuration/", "log/parsim/", SEEDS))
        }
    )
    lx, ly, lz, xy, xz, yz = numbers = UNSET_BOX if box is None else box.tolist()
    is_unset = numbers == UNSET_BOX and any(np.abs(columns[axis]).max() > 0.5 for axis in AXES)
    if (periodic is None or periodic.all()) and not is_unset:
        edges = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]], np.float64)
        sheet.cell = Cell(edges, -edges.diagonal() / 2)
    return sheet


def write_frames(path: Path, frames: Iterable[Frame]) -> None:
    """By chunks, because ``gsd.hoomd`` reads names in UTF-8 but writes only ASCII."""
    with _open(path, "w", "parsim", "hoomd", SCHEMA_VERSION) as file:
        for frame in frames:
            for name, values in _chunks(frame).items():
                file.write_chunk(name, np.ascontiguousarray(values))
            file.end_frame()
            file.flush()


def _chunks(frame: Frame) -> Chunks:
    if frame.box is None:
        sides, centred = 2 * np.abs(frame.bounds).max(axis=0), frame.positions
    else:
        sides, centred = np.array(frame.box), frame.positions - np.divide(frame.box, 2)
    half = sides.astype(np.float32) / 2
    positions = centred.astype(np.float32)
    # The cast may round a position up to the edge, which belongs to the next image.
    crossed = positions >= half
    positions = np.where(crossed, positions - 2 * half, positions)
    names = np.array([name.encode() + b"\0" for name in frame.names])
    chunks: Chunks = {
        "configuration/step": np.array([frame.step], np.uint64),
        "configuration/dimensions": np.array([2], np.uint8),
        "configuration/box": np.array([*sides, 0, 0, 0, 0], np.float32),
        "particles/N": np.array([len(frame)], np.uint32),
        "particles/types": names.view(np.int8).reshape(len(names), -1),
        "particles/typeid": frame.species.astype(np.uint32),
        "particles/position": np.pad(positions, ((0, 0), (0, 1))),
        "particles/image": np.pad(frame.images + crossed, ((0, 0), (0, 1))),
        "log/parsim/time": np.array([frame.time]),
        "log/parsim/export": np.array([EXPORT_VERSION], np.int32),
        PERIODIC: np.array([frame.box is not None], np.uint8),
    }
    if frame.seeds:
        chunks[SEEDS] = np.array(frame.seeds, np.uint64)
    if turn := frame.turn():
        quaternions = np.insert(np.column_stack(turn), [1, 1], 0, axis=1)
        chunks["particles/orientation"] = quaternions.astype(np.float32)
    return chunks | {f"log/particles/{name}": values for name, values in frame.values.items()}
