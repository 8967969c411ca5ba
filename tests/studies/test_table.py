"""A sweep's table reads back as it was written, whatever its users' text."""

import csv

import numpy as np
import pytest

from parsim.studies.table import as_column, read_table, write_table

TEXTS = [
    "two\nlines.csv",
    "a\n\n# b\n",
    " padded ",
    "run1#2.csv",
    'a "b", c',
    "=1+1",
    "'-x",
    "1",
    "a/b",
    "",
]


@pytest.mark.parametrize("text", TEXTS)
def test_text_reads_back_as_a_cell_and_as_a_species(tmp_path, text):
    species = text.replace("\n", "")
    cells = {
        "u_op.red": [1.0, None],
        f"u_op.red{species} ": [2.0, 3.0],
        "particles": [4, 4],
        "seed": [1, 2**64 - 1],
        "start": [text, "random"],
        "speed": ["1.0", "-1 / (1 + u)"],
        "state": ["finished", text],
    }
    table = {name: as_column(name, column) for name, column in cells.items()}
    write_table(tmp_path, table)
    for name in ("table.csv", "table.h5"):
        np.testing.assert_equal(read_table(tmp_path / name), table)
    with (tmp_path / "table.csv").open(newline="") as file:
        assert not any(cell.startswith(("=", "-")) for row in csv.reader(file) for cell in row)
