"""Frames of text that begin with a count of their rows, as in XYZ files and dumps."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from parsim.errors import InputError
from parsim.exchange.cells import WHITESPACE, Chunk, Line, RowReader, Wanted, split_cells
from parsim.exchange.sheet import MOST_COLUMNS, Request, frame_of
from parsim.files.text import read_lines

SAMPLE_ROWS = 20


@dataclass
class Block:
    """``count`` rows that follow the lines of ``header``."""

    path: Path
    header: list[Line]
    count: int
    first_rows: list[Line] = field(default_factory=list)
    is_whole: bool = False

    def pass_over(self, lines: Iterator[Line]) -> None:
        rows = enumerate(islice(filled(lines), self.count), start=1)
        self.first_rows = [line for _, line in islice(rows, SAMPLE_ROWS)]
        found = next((count for count, _ in deque(rows, maxlen=1)), len(self.first_rows))
        self.is_whole = found == self.count

    def sample(self, width: int | None = None) -> list[list[str]]:
        """The first rows, cut or padded to a width, which is by default that of the first."""
        rows = [split_cells(text, WHITESPACE) for _, text in self.first_rows]
        width = width or len(rows[0])
        if not 2 <= width <= MOST_COLUMNS:
            raise InputError(
                f"{self.path}: line {self.first_rows[0][0]} should be a particle, with 2 to "
                f"{MOST_COLUMNS:,} cells. Correct it."
            )
        return [(row + ["0"] * width)[:width] for row in rows]

    def chunks(self, width: int, wanted: Mapping[int, Wanted]) -> Iterator[Chunk]:
        return RowReader(self.path, WHITESPACE, self.sample(width), wanted).chunks(self._lines())

    def rows(self) -> Iterator[list[str]]:
        return (split_cells(text, WHITESPACE) for _, text in self._lines())

    def _lines(self) -> Iterator[Line]:
        lines = islice(numbered_lines(self.path), self.header[-1][0], None)
        return islice(filled(lines), self.count)


def numbered_lines(path: Path) -> Iterator[Line]:
    return enumerate(read_lines(path), start=1)


def filled(lines: Iterator[Line]) -> Iterator[Line]:
    return (line for line in lines if line[1].strip())


def row_count(path: Path, line: Line) -> int:
    text = line[1].strip()
    if not (text.isdecimal() and len(text) < 19):
        raise InputError(
            f"{path}: line {line[0]}, {text[:80]!r}, should be the number of particles in a frame. "
            "Correct it, or the count of the frame before."
        )
    return int(text)


def find_block(
    request: Request, next_block: Callable[[Path, Iterator[Line]], Block | None]
) -> tuple[Block, str]:
    """The frame, and which it is. ``next_block`` reads a header, or gives ``None`` at the end."""
    path, lines = request.path, numbered_lines(request.path)
    kept: deque[Block] = deque(maxlen=max(-request.frame, 1))
    count, damage = 0, ""
    try:
        while block := next_block(path, lines):
            block.pass_over(lines)
            if request.frame < 0 or count == request.frame:
                kept.append(block)
            count += 1
    except InputError:
        if not 0 <= request.frame < count:
            raise
        damage = "the rest of the file is damaged"
    place, block = request.frame_among(count), kept[0]
    if not block.count:
        raise InputError(f"{path}: the frame at line {block.header[0][0]} has no particles.")
    if not block.is_whole:
        raise InputError(
            f"{path}: the frame at line {block.header[0][0]} is cut short. Correct its count "
            "of particles, or choose an earlier one, like system.frame = -2."
        )
    request.refuse_too_many(block.count)
    return block, frame_of(place, count, damage)
