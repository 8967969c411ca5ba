"""Which column of a sheet plays which role: by the input, by the format, or by its name."""

import re

from parsim.errors import InputError
from parsim.exchange.cells import Wanted, is_numeric
from parsim.exchange.sheet import (
    AXES,
    BLOCKS,
    CHOOSE_XY,
    ROLE_NAMES,
    Request,
    Sheet,
    named_columns,
    role_columns,
)

# Columns that go together, by their exact names in LAMMPS, OVITO, GSD and parsim's exports.
IMAGES = ("ix iy", "image.1 image.2", "map_shift.1 map_shift.2")
DIRECTORS = (
    "quatw quati quatj quatk",
    "orientation.w orientation.x orientation.y orientation.z",
    "orientation.4 orientation.1 orientation.2 orientation.3",
    "mux muy",
    "dipoles.1 dipoles.2",
    "dipoleorientationx dipoleorientationy",
)
BOX = ("box_x box_y",)
WHOLE = re.compile(r"-?\d+(?:[.,]0*)?|\d\.\d*0{9}e\+\d\d")


class Roles:
    """Places count from 0. ``wanted`` is all that has to be read."""

    def __init__(self, request: Request, sheet: Sheet) -> None:
        self._request, self._sheet = request, sheet
        self.place: dict[str, int] = {}
        self.wanted: dict[int, Wanted] = {}
        self.twins: dict[int, int] = {}  # a column that has the name of another, and that other
        self.axes = [0, 1]  # of the file's box, that become x and y
        self.frames_are_named = False  # by text, such as the name of an image
        self._find_positions()
        # What the input chooses comes before what a name suggests.
        for role in sorted(("frame", "u_op", "heading", "species", "id"), key=self._is_unchosen):
            self._find(role)
        self.species = self._species_columns()
        in_plane = self.axes == [0, 1]
        self.box = self._group("box", BOX if sheet.cell is None else ())
        self.images = self._group("image", IMAGES if in_plane and (sheet.cell or self.box) else ())
        steered = request.swims and "heading" not in {*self.place, *request.columns}
        self.director = self._group("heading", DIRECTORS if in_plane and steered else ())
        # Unused columns that may turn out to hold frames, ids or species.
        free = [at for at in range(len(sheet.names)) if at not in self.wanted]
        self.watched = list(filter(self._is_discrete, free))
        self.wanted |= dict.fromkeys(self.watched, Wanted("other", "text"))

    def _is_unchosen(self, role: str) -> bool:
        return role not in self._request.columns

    def _give(self, role: str, places: list[int], kind: str = "number") -> None:
        self.place[role] = places[0]
        self.twins |= dict.fromkeys(places[1:], places[0])
        self.wanted |= dict.fromkeys(places, Wanted(role, kind))

    def _find_positions(self) -> None:
        sheet, columns = self._sheet, self._request.columns
        pair = [columns[axis] for axis in AXES[:2] if axis in columns]
        axes = [str(column).strip().lower() for column in pair] or list(AXES[:2])
        depth = sheet.roles.get("z")
        if set(axes) <= sheet.roles.keys() & set(AXES):
            found = [[sheet.roles[axis]] for axis in axes]
            self.axes = [AXES.index(axis) for axis in axes]
            depth = next((sheet.roles.get(axis) for axis in AXES if axis not in axes), None)
        elif not sheet.guessed:
            raise InputError(
                f"{sheet.place}: this format names its own columns. Leave x and y out of "
                'system.columns, or give it two of the axes that it has, like ["x", "z"].'
            )
        elif pair:
            found, depth = [sheet.chosen(column) for column in pair], None
        else:
            found = [role_columns(sheet.names, axis) or sheet.chosen(axis) for axis in axes]
            depth = next(filter(self._is_filled, role_columns(sheet.names, "z")), None)
        if found[0][0] == found[1][0]:
            raise InputError(f"{sheet.place}: {pair} names one column twice. {CHOOSE_XY}")
        self._give("x", found[0])
        self._give("y", found[1])
        if depth is not None:
            self._give("z", [depth])

    def _find(self, role: str) -> None:
        sheet, choice = self._sheet, self._request.columns.get(role)
        if choice is False or (role == "frame" and sheet.frame):
            if choice not in (None, False, BLOCKS):
                raise InputError(
                    f"{sheet.place}: this format tells its own frames apart. Leave frame out of "
                    "system.columns."
                )
            return
        if choice is not None:
            places = sheet.chosen(choice)
            if places[0] in self.wanted:
                raise InputError(
                    f"{sheet.place}: {sheet.title(places[0])} cannot be both {role} and "
                    f"{self.wanted[places[0]].role}. Check system.columns."
                )
        else:
            places = [sheet.roles[role]] if role in sheet.roles else role_columns(sheet.names, role)
            places = [at for at in places if at not in self.wanted and self._is_filled(at)]
        if not places or (role == "id" and choice is None and not sheet.has_digits(places[0])):
            return
        kind = {"species": "name", "id": "number" if sheet.sorts_by_id else "text"}.get(role)
        first = sheet.sample[0][places[0]] if sheet.sample else ""
        if role == "frame" and first and not is_numeric(first):
            kind, self.frames_are_named = "text", True
        self._give(role, places[:1] if role == "id" else places, kind or "number")

    def _species_columns(self) -> list[int]:
        """Best first. A file may have elements as well as types, and only one may be meant."""
        places = [self.place["species"]] if "species" in self.place else []
        for name in ROLE_NAMES["species"] if self._is_unchosen("species") else ():
            for at in named_columns(self._sheet.names, name):
                if at not in self.wanted and self._is_filled(at):
                    places.append(at)
                    self.wanted[at] = Wanted("species", "text")
        return places

    def _group(self, role: str, candidates: tuple[str, ...]) -> list[int]:
        place_of = {name.lower(): at for at, name in enumerate(self._sheet.names)}
        for names in map(str.split, candidates):
            places = [place_of.get(name, -1) for name in names]
            if all(at >= 0 and at not in self.wanted and self._is_filled(at) for at in places):
                self.wanted |= dict.fromkeys(places, Wanted(role))
                return places
        return []

    def _is_filled(self, place: int) -> bool:
        return any(row[place] for row in self._sheet.sample)

    def _is_discrete(self, place: int) -> bool:
        cells = [row[place] for row in self._sheet.sample]
        distinct = set(cells)
        if self._sheet.frame:
            return distinct <= set(self._request.species)
        # Only measured numbers, which have decimals and seldom repeat, can be no labels.
        is_measured = any(is_numeric(cell) and not WHOLE.fullmatch(cell) for cell in distinct)
        return not is_measured or len(distinct) <= 0.75 * len(cells)
