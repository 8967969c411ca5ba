"""The version of parsim, and those of the formats that it stores."""

from pathlib import Path
from typing import NamedTuple

from parsim.errors import InputError

__version__ = "0.2.0"


class Format(NamedTuple):
    """``version`` is the one that is written, and the newest that is read."""

    version: int
    refusal: str

    def refuse_newer(self, path: Path, found: int) -> None:
        if found > self.version:
            raise InputError(f"{path} {self.refusal.format(found, self.version)}")


RUN_FORMAT = Format(1, "is in format {}, and this parsim reads up to format {}. Upgrade parsim.")
SWEEP_FORMAT = Format(1, RUN_FORMAT.refusal.replace("in format", "in sweep format"))
BOUNDARY_FORMAT = Format(1, RUN_FORMAT.refusal.replace("in format", "in boundary format"))
MEAN_FIELD_FORMAT = Format(
    1, "has format version {}, and this parsim reads up to {}. Upgrade parsim."
)
PAPER_FORMAT = Format(1, "was written by a newer parsim. Upgrade, or choose another folder.")
