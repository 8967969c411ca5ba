"""The names that parsim owns in a run folder."""

import re
from pathlib import Path

from parsim.files.disk import PARTIAL_SUFFIX, retried

INPUT = "input.toml"
DESCRIPTION = "run.json"
TRAJECTORY = "trajectory.h5"
SERIES = "series.csv"
# Of a run's files, until the run that overwrites it has its first checkpoint.
REPLACED_SUFFIX = ".replaced-by-parsim"


class NumberedFiles:
    """The files ``<subfolder>/<prefix><number>.h5`` of a run folder."""

    def __init__(self, subfolder: str, prefix: str, digits: int) -> None:
        self.subfolder, self._prefix, self._digits = subfolder, prefix, digits

    def name(self, number: int) -> str:
        """The path from the run folder."""
        return f"{self.subfolder}/{self._prefix}{number:0{self._digits}d}.h5"

    def number(self, path: Path) -> int:
        return int(path.name.removeprefix(self._prefix).partition(".")[0])

    def whole(self, folder: Path) -> list[Path]:
        """In order of number."""
        return self.matching(folder, "")

    def unfinished(self, folder: Path) -> list[Path]:
        return self.matching(folder, PARTIAL_SUFFIX)

    def matching(self, folder: Path, suffix: str) -> list[Path]:
        pattern = rf"{self._prefix}[0-9]{{{self._digits},}}\.h5{re.escape(suffix)}"
        try:
            paths = retried(lambda: list((folder / self.subfolder).iterdir()))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted((path for path in paths if re.fullmatch(pattern, path.name)), key=self.number)


SEGMENTS = NumberedFiles("frames", "from_", 8)
CHECKPOINTS = NumberedFiles("checkpoints", "step_", 12)
