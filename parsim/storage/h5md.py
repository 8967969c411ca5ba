"""``trajectory.h5``: an H5MD view of the segments, and the record of which frames are whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from parsim.files import disk
from parsim.files.hdf5 import Extent, fixed_string, reading
from parsim.files.versions import __version__
from parsim.physics.box import Box
from parsim.storage.names import SEGMENTS, TRAJECTORY
from parsim.storage.parallel_file import create_draft

CLOCKS = ("step", "time")


@dataclass(frozen=True)
class Contents:
    """What a trajectory holds. ``firsts`` is the first frame of each segment."""

    particles: int
    box: Box | None
    frames: int = 0
    firsts: tuple[int, ...] = ()

    def spans(self) -> list[range]:
        """The whole frames of each segment."""
        edges = [*self.firsts, self.frames]
        return list(map(range, edges, edges[1:]))


def read_contents(folder: Path) -> Contents:
    with reading(folder / TRAJECTORY) as (file, _):
        group = file["particles/all"]
        frames, particles, _ = group["position/value"].shape
        edges = group["box"].get("edges")
        box = None if edges is None else (float(edges[0]), float(edges[1]))
        sources = group["position/step"].virtual_sources() if frames else []
        firsts = tuple(SEGMENTS.number(Path(source.file_name)) for source in sources)
    return Contents(particles, box, frames, firsts)


def publish_view(
    folder: Path,
    contents: Contents,
    extents: Mapping[str, Extent],
    parameters: Mapping[str, str],
    confirm: disk.Confirm,
) -> None:
    """Replace the view. ``extents``, of any segment, give the names, shapes and types."""

    def lay_out(file: h5py.File) -> None:
        h5md = file.create_group("h5md")
        h5md.attrs["version"] = np.array([1, 1], np.int32)
        h5md.create_group("author").attrs["name"] = fixed_string("unknown")
        creator = h5md.create_group("creator")
        creator.attrs["name"] = fixed_string("parsim")
        creator.attrs["version"] = fixed_string(__version__)
        texts = file.create_group("parameters")
        for name, text in parameters.items():
            texts[name] = fixed_string(text)

        particles = file.create_group("particles/all")
        box = particles.create_group("box")
        box.attrs["dimension"] = np.int32(2)
        box.attrs["boundary"] = np.array([b"none" if contents.box is None else b"periodic"] * 2)
        if contents.box is not None:
            box["edges"] = np.array(contents.box, np.float64)
        spans = contents.spans()
        clocks = {name: _joined(file, name, extents[name], spans) for name in CLOCKS}
        for name, extent in extents.items():
            if name not in CLOCKS:
                element = particles.create_group(name)
                element.update(clocks, value=_joined(file, name, extent, spans))

    create_draft(folder / TRAJECTORY, lay_out, confirm=confirm)
    with disk.explained("write", folder / TRAJECTORY):
        disk.publish(folder / TRAJECTORY, confirm)


def _joined(file: h5py.File, name: str, extent: Extent, spans: Sequence[range]) -> h5py.Dataset:
    """A virtual dataset, not yet linked, over the dataset ``name`` of every segment."""
    frame_shape = extent.shape[1:]
    origin = (0,) * len(frame_shape)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    # HDF5 reads the fill value from a missing source, without an error.
    impossible = np.nan if extent.dtype.kind == "f" else np.iinfo(extent.dtype).min
    properties.set_fill_value(np.array(impossible, extent.dtype))
    space = h5py.h5s.create_simple((sum(map(len, spans)), *frame_shape))
    for span in spans:
        shape = (len(span), *frame_shape)
        source = h5py.h5s.create_simple(shape)
        source.select_hyperslab((0, *origin), shape)
        space.select_hyperslab((span.start, *origin), shape)
        properties.set_virtual(space, SEGMENTS.name(span.start).encode(), name.encode(), source)
    space.select_all()
    kind = h5py.h5t.py_create(extent.dtype)
    return h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=properties))
