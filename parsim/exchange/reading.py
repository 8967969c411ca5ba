"""From a sheet of any format to particles, with an account of what was used and what was not."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats
from parsim.config.values import MOST_SPECIES
from parsim.errors import InputError
from parsim.exchange import plausibility
from parsim.exchange.cells import Chunk
from parsim.exchange.formats import open_sheet
from parsim.exchange.roles import Roles
from parsim.exchange.sheet import AXES, Reading, Request, Sheet, columns_setting, frame_of, shown
from parsim.physics.box import as_box

FLATNESS = 1e-6  # the spread along the third axis that rounding may leave, per extent in the plane
COLUMNS_BUDGETED = 24  # by the request's limit on the particles
DEGREES = re.compile("deg|°|\udcb0", re.IGNORECASE)
# What trackers write for a spot that belongs to no track.
NO_ID = ("", "-1", "-1.0", "nan", "NaN", "NA", "None")
NOT_AN_ID = f"If it is no particle's id, set {columns_setting('id', 'false')}."


def read_start(request: Request) -> tuple[dict[str, Floats], Reading]:
    """One frame of a file: x and y, and what it has of u_op, heading, species and the images."""
    reader = _Reader(request, open_sheet(request))
    return reader.particles(), reader.reading


class _Reader:
    def __init__(self, request: Request, sheet: Sheet) -> None:
        self.request, self.sheet, self.roles = request, sheet, Roles(request, sheet)
        self.reading = Reading(sheet.format, sheet.frame or frame_of(0, 1), seeds=sheet.seeds)
        # A column of text is held as the hashes of its cells, and some of their spellings.
        self.values: Chunk = {}
        self.texts: dict[int, dict[int, str]] = {}
        self.used: dict[int, str] = {}
        self.frames = 1  # that a column tells apart
        self.frame_names: dict[str, int] = {}  # where text tells frames apart

    def particles(self) -> dict[str, Floats]:
        sheet, reading = self.sheet, self.reading
        self._read_frame()
        repeat = self._repeated_id()
        if sheet.sorts_by_id and "id" in self.roles.place:
            self._sort_by_id(repeat)
        found = self._positions()
        if "u_op" in self.roles.place:
            found["u_op"] = self._take("u_op")
        found |= self._headings() | self._species() | self._images()
        self._judge_rows(np.array([found["x"], found["y"]]), repeat)
        titles = {at: sheet.title(at) for at in range(len(sheet.names))}
        reading.used = [
            titles[at] if titles[at] == role or not role else f"{titles[at]} as {role}"
            for at, role in sorted(self.used.items())
        ]
        ignored = [titles[at] for at in titles if at not in self.used]
        whole_vectors = (re.sub(r"\.[\dwxyz]$", "", title) for title in ignored)
        reading.ignored = [*dict.fromkeys(whole_vectors), *sheet.skipped]
        return found

    def _take(self, role: str) -> Floats:
        place = self.roles.place[role]
        self.used[place] = role
        return self.values[place]

    def _take_all(self, places: list[int]) -> list[Floats]:
        self.used |= dict.fromkeys(places, "")
        return [self.values[place] for place in places]

    def _read_frame(self) -> None:
        request, sheet, clock = self.request, self.sheet, self.roles.place.get("frame")
        # The first or last frame, which most starts ask for, is found in one pass.
        sizes = self._gather(min if request.frame == 0 else max)
        if clock is None:
            if sheet.divider and sheet.divider[1] and "frame" not in request.columns:
                raise InputError(
                    f"{request.path}: {sheet.divider[0]} seems to begin another frame. If so, set "
                    'system.columns = { frame = "blocks" }, and if not, { frame = false }.'
                )
            if not sheet.frame:
                request.frame_among(1)
            return
        labels, self.frames = sorted(sizes), len(sizes)
        if len(labels) > 1 and not self._tells_frames(clock, set(sizes.values())):
            raise InputError(
                f"{request.path}: the column {sheet.title(clock)!r} may tell frames apart, or "
                f"belong to each particle. Set {sheet.setting('frame', clock)} in the first case, "
                "and { frame = false } in the second."
            )
        place = request.frame_among(len(labels))
        if self.values[clock][0] != (label := labels[place]):
            self._gather(lambda _: label)
        self.used[clock] = "frame"
        spelled = shown(list(self.frame_names)[place]) if self.frame_names else f"{label:.15g}"
        self.reading.frame = frame_of(place, len(labels), f"{sheet.title(clock)} = {spelled}")
        if sizes[label] < (most := max(sizes.values())) or most == 1 < len(labels):
            self.reading.warnings.append(
                f"frame {place:,} has {sizes[label]:,} of the {sizes.total():,} rows, and the "
                f"fullest has {most:,}. system.frame chooses another."
            )

    def _tells_frames(self, clock: int, sizes: set[int]) -> bool:
        """A column such as t does if it makes frames of one size, or if ids come again."""
        if "frame" in self.request.columns or "frame" in self.sheet.names[clock].lower():
            return True
        if len(sizes) == 1 or (place := self.roles.place.get("id")) is None:
            return len(sizes) == 1 and sizes != {1}
        ids = np.concatenate([_hashes(chunk.get(place, ())) for chunk in self._chunks()])
        return len(np.unique(ids)) < len(ids)

    def _gather(self, pick: Callable[[list[float]], float]) -> Counter[float]:
        """Keep the rows of the frame that ``pick`` prefers, and count the rows of every frame."""
        clock = self.roles.place.get("frame")
        parts: dict[int, list[NDArray[Any]]] = {}
        sizes: Counter[float] = Counter()
        label: list[float] = []
        for chunk in self._chunks():
            if clock is not None:
                sizes.update(found := Counter(chunk[clock].tolist()))
                if label != (label := [pick([*label, *found])]):
                    parts, self.texts = {}, {}
                rows = chunk[clock] == label[0]
                chunk = {at: values[rows] for at, values in chunk.items()}
            for at, values in chunk.items():
                if values.dtype == object:
                    cells, texts = values.tolist(), self.texts.setdefault(at, {})
                    values = _hashes(cells)
                    if len(texts) <= MOST_SPECIES:
                        texts |= {hash(cell): cell for cell in set(cells)}
                parts.setdefault(at, []).append(values)
            held = sum(map(len, parts[self.roles.place["x"]]))
            self.request.refuse_too_many(held * math.ceil(len(parts) / COLUMNS_BUDGETED))
            species = self.roles.species
            if species and all(len(self.texts.get(at, ())) > MOST_SPECIES for at in species):
                raise InputError(
                    f"{self.request.path} names more than {MOST_SPECIES} species. If "
                    f"{self.sheet.title(species[0])} holds none, set "
                    f"{columns_setting('species', 'false')}."
                )
        self.values = {at: np.concatenate(parts.pop(at)) for at in list(parts)}
        return sizes

    def _chunks(self) -> Iterator[Chunk]:
        """Columns that share a name must be equal, as an index and its copy are in pandas."""
        for chunk in self.sheet.chunks(self.roles.wanted):
            for twin, first in self.roles.twins.items():
                if not np.array_equal(chunk.pop(twin), chunk[first]):
                    role = self.roles.wanted[first].role
                    cure = "[1, 2]" if role in AXES else f"{{ {role} = {first + 1} }}"
                    raise InputError(
                        f"{self.sheet.place}: more than one column {role!r} is there, {first + 1} "
                        f"and {twin + 1}, and they differ. Choose by number, like "
                        f"system.columns = {cure}."
                    )
            if self.roles.frames_are_named:
                clock, known = self.roles.place["frame"], self.frame_names
                chunk[clock] = np.array([known.setdefault(n, len(known)) for n in chunk[clock]])
            yield chunk

    def _positions(self) -> dict[str, Floats]:
        sheet, reading, cell, axes = self.sheet, self.reading, self.sheet.cell, self.roles.axes
        if sheet.scaled and cell is not None:
            fractions = [self.values[sheet.roles[axis]] for axis in sheet.scaled]
            among = [AXES.index(axis) for axis in sheet.scaled]
            for axis in among:
                steps = zip(fractions, cell.edges[among, axis], strict=True)
                length = sum(fraction * edge for fraction, edge in steps)
                self.values[sheet.roles[AXES[axis]]] = length + cell.origin[axis]
        x, y = self._take("x"), self._take("y")
        if "z" in self.roles.place:
            depth = self.values[self.roles.place["z"]]
            if np.ptp(depth) > FLATNESS * max(np.ptp(x), np.ptp(y), np.ptp(depth)):
                self._drop_depth(f"runs from {depth.min():g} to {depth.max():g}")
        reading.unwrapped = sheet.unwrapped or sheet.names[self.roles.place["x"]] == "xu"
        corner = self._box()
        if corner[0] or corner[1]:
            reading.changes.append(
                "moved by ({:g}, {:g}), from the corner of its box".format(*(0.0 - corner))
            )
        x, y = x - corner[0], y - corner[1]
        if cell is not None and reading.box is not None and self.request.periodic:
            ends = [cell.ends[axis] for axis in axes]
            reading.warnings += plausibility.box_ends(ends, reading.box, np.array([x, y]))
        return {"x": x, "y": y}

    def _drop_depth(self, spread: str) -> None:
        if "x" in self.request.columns:
            self.reading.changes.append(
                f"flattened: {self.sheet.title(self.roles.place['z'])} {spread}"
            )
            return
        cure = 'To drop an axis, name the others, like system.columns = ["x", "y"].'
        if self.sheet.guessed and self.sheet.roles:
            cure = "Choose the columns of x and y by number, like system.columns = [2, 3]."
        raise InputError(f"{self.request.path}: z {spread}, but particles move in a plane. {cure}")

    def _box(self) -> Floats:
        """Note the file's box, if it has one that can be used, and return its corner."""
        cell, axes, reading = self.sheet.cell, self.roles.axes, self.reading
        if cell is None:
            columns = [self.values[place] for place in self.roles.box]
            if columns and all(side.min() == side.max() > 0 for side in columns):
                reading.box = as_box([side[0] for side in self._take_all(self.roles.box)])
            return np.zeros(2)
        fitted = [at for at, axis in enumerate(axes) if cell.ends[axis] == "fitted"]
        edges = cell.edges[axes]
        sides = edges[[0, 1], axes]
        try:
            box = as_box(sides.tolist())
            is_upright = np.allclose(np.abs(edges).sum(axis=1), sides, rtol=1e-9, atol=0)
            fault = "" if is_upright else "is tilted"
        except InputError:
            fault = "needs positive sides, not {:g} and {:g}".format(*sides)
        if len(fitted) == 2 or (fault and not self.request.periodic):
            self.sheet.skipped.append(f"its box, which {fault or 'only encloses the particles'}")
            return np.zeros(2)
        if fault:
            raise InputError(
                f"{self.request.path}: its box {fault}. Save the particles in a rectangular box, "
                'or set system.boundary = "open".'
            )
        reading.box, reading.fitted = box, next(iter(fitted), None)
        return cell.origin[axes]

    def _images(self) -> dict[str, Floats]:
        reading, places = self.reading, self.roles.images
        if not places or reading.box is None or reading.unwrapped or not self.request.periodic:
            return {}
        if any((self.values[at] % 1).any() or abs(self.values[at]).max() > 2**30 for at in places):
            return {}
        return dict(zip(("image_x", "image_y"), self._take_all(places), strict=True))

    def _headings(self) -> dict[str, Floats]:
        sheet, swims, angles = self.sheet, self.request.swims, None
        if (place := self.roles.place.get("heading")) is not None:
            angles = self._take("heading") if swims else self.values[place]
            if DEGREES.search(sheet.names[place]):
                angles = np.radians(angles)
                self.reading.changes += ["headings converted from degrees"] * swims
        elif parts := [self.values[at] for at in self.roles.director]:
            if len(parts) == 4:  # a quaternion, which turns the x axis
                w, i, j, k = parts
                parts = [w * w + i * i - j * j - k * k, 2 * (i * j + w * k)]
            if np.hypot(*parts).all():
                angles = np.arctan2(parts[1], parts[0])
                self._take_all(self.roles.director)
                self.used[self.roles.director[-1]] = "heading"
        if swims and self.request.columns.get("heading") is not False:
            unused = [at for at in range(len(sheet.names)) if at not in self.roles.place.values()]
            self.reading.warnings += plausibility.headings(sheet, angles, unused)
        return {} if angles is None else {"heading": angles}

    def _species(self) -> dict[str, Floats]:
        """The labels that the input names, or else the first that tell particles apart."""
        request, roles = self.request, self.roles
        options = [option for place in roles.species for option in self._labellings(place)]
        names = set(request.species)
        others = [] if request.deals_species or "species" in request.columns else roles.watched
        guesses = [option for at in others if len(names) > 1 for option in self._labellings(at)]
        # Labels that the input does not name are refused, unless it needs none.
        needs_labels = len(names) != 1 and not request.deals_species
        ranked = [
            *(o for o in options if set(o[1]) <= names and len(set(o[1])) > 1),
            *(o for o in options if set(o[1]) <= names),
            *(o for o in guesses if set(o[1]) <= names and len(set(o[1])) > 1),
            *(o for o in options if len(set(o[1])) > 1 and needs_labels),
            *options,
        ]
        if not ranked:
            return {}
        place, labels, codes = ranked[0]
        self.used[place] = "species"
        if place not in roles.species:
            self.reading.warnings.append(
                f"{self.sheet.title(place)} holds the names in model.u_op, and is taken as the "
                f"species. To deal them at random, set {columns_setting('species', 'false')}."
            )
        self.reading.species = list(dict.fromkeys(labels))
        numbers = np.array([self.reading.species.index(label) for label in labels], np.float64)
        return {"species": numbers[codes]}

    def _labellings(self, place: int) -> Iterator[tuple[int, list[str], NDArray[Any]]]:
        """Each way to name a column's values, which the codes count through."""
        if place not in self.values or len(self.texts[place]) > MOST_SPECIES:
            return
        codes, firsts = plausibility.numbered(self.values[place])
        cells = [self.texts[place][key] for key in self.values[place][firsts].tolist()]
        is_own = place == self.roles.place.get("species")
        for spell in [*self.sheet.spellings * is_own, str]:
            labels = list(map(spell, cells))
            # pandas writes the type 1 as 1.0 once its column has held a NaN.
            whole = [re.sub(r"(?<=\d)[.,]0+$", "", label) for label in labels]
            yield place, whole if set(whole) <= set(self.request.species) else labels, codes

    def _repeated_id(self) -> str | None:
        sheet, place = self.sheet, self.roles.place.get("id")
        if place is None or place not in self.values:
            return None
        ids = self._take("id")
        repeats = np.ones(len(ids), bool)
        repeats[np.unique(ids, return_index=True)[1]] = False
        if place in self.texts:
            repeats &= ~np.isin(ids, _hashes(NO_ID))
        if not repeats.any():
            return None
        key = ids[row := repeats.argmax()]
        name = self.texts[place].get(key, "") if place in self.texts else f"{key:.17g}"
        return (
            f"one frame has {sheet.title(place)} {shown(name)} twice, in rows "
            f"{(ids == key).argmax()} and {row} (counted from 0)"
        )

    def _sort_by_id(self, repeat: str | None) -> None:
        if repeat:
            raise InputError(f"{self.request.path}: {repeat}. Give each atom its own. {NOT_AN_ID}")
        if (np.diff(ids := self._take("id")) < 0).any():
            order = np.argsort(ids)
            for place, values in self.values.items():
                self.values[place] = values[order]
            self.reading.changes.append("sorted by id")

    def _judge_rows(self, xy: Floats, repeat: str | None) -> None:
        """Whether the rows are the particles of one frame, each once."""
        sheet, roles = self.sheet, self.roles
        clock = roles.place.get("frame")
        # A box in every row marks an export, whose frames are whole.
        is_told = (
            sheet.frame or "frame" in self.request.columns or (roles.box and clock is not None)
        )
        watched = [] if is_told else [at for at in roles.watched if at not in self.used]
        unused = {at: self.values[at] for at in watched if at in self.values}
        suspects = list(plausibility.suspects(unused, xy))
        cure = None if is_told or self.frames > 1 else plausibility.frame_setting(sheet, suspects)
        if repeat and cure and (sheet.divider or max(suspects).in_blocks):
            raise InputError(
                f"{self.request.path}: {repeat}. If the rows are several frames, set {cure}. "
                f"{NOT_AN_ID}"
            )
        if repeat:
            self.reading.warnings.append(
                f"{repeat}, so frames may be merged. Every row is taken as a particle. {NOT_AN_ID}"
            )
        may_be_merged = suspects or not (is_told or repeat or self.frames > 1)
        if may_be_merged and (sign := plausibility.sign_of_frames(sheet, suspects, xy)):
            column = (
                'a column named "frame"' if clock is None else f"the column {sheet.title(clock)}"
            )
            kept = (
                columns_setting("frame", "false")
                if clock is None
                else sheet.setting("frame", clock)
            )
            self.reading.warnings.append(
                f"{sign}. All {xy.shape[1]:,} rows are taken as one frame. If they are several, "
                f"tell them apart with {cure or column}. If not, {kept} ends this note."
            )


def _hashes(cells: Any) -> NDArray[np.int64]:
    return np.fromiter(map(hash, cells), np.int64, len(cells))
