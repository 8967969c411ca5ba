"""Every export reads back as a start, to the state that was written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import simulation
from start_files import names_of, started

from parsim import open_run
from parsim.exchange.export import export, format_of

NAMES = ["A", "1", "2", "2.0", "O", "H", "a b", "=x,y", 'µ "q"', "NA", "Total", "# ITEM: 100%"]
NAMES += [" A", "A ", ' " ', "'=A", "-1 "]


@st.composite
def inputs(draw):
    names = draw(st.lists(st.sampled_from(NAMES), max_size=3, unique=True))
    keys = {
        "particles": draw(st.integers(1, 12)),
        "box": draw(st.lists(st.floats(2, 9), min_size=2, max_size=2)),
        "boundary": draw(st.sampled_from(["periodic", "open"])),
        "u_op": {name: 2.0 + at for at, name in enumerate(names)} or 3.0,
        "spread": draw(st.sampled_from([0, 0.1])),
        "speed": draw(st.sampled_from([0, 900.0])),
        "diffusion": 500.0,
        "seed": draw(st.integers(0, 2**64 - 1)),
    }
    if not keys["speed"] and draw(st.integers(0, 3)) == 3:
        keys |= {"dimensions": 1, "box": keys["box"][0]}
    return keys


@pytest.mark.parametrize("is_named", [True, False])
def test_names_that_differ_in_their_outer_spaces_read_back(tmp_path, is_named):
    u_op = {"red": 1.0, "red ": 2.0, " red": 3.0, " =1 # ": 4.0}
    simulation(tmp_path / "run", steps=0, u_op=u_op).run()
    run = open_run(tmp_path / "run")
    for path in (tmp_path / f"out.{suffix}" for suffix in ("gsd", "xyz", "lammpstrj", "csv")):
        export(run, [0], path, format_of(path))
        state = started(path, u_op=u_op if is_named else None).state()
        assert names_of(state) == [run.species_names[kind] for kind in run.species()]


@pytest.mark.thorough
@settings(max_examples=12)
@given(inputs(), st.sampled_from([0, 1, -1]), st.booleans())
def test_export_reads_back_to_the_same_state(tmp_path_factory, keys, frame, names_species):
    folder = tmp_path_factory.mktemp("trip")
    simulation(folder / "run", steps=40, frames_every=20, **keys).run()
    run = open_run(folder / "run")
    kept = {key: keys.get(key) for key in ("boundary", "speed", "dimensions")}
    u_op = keys["u_op"] if names_species and not keys["spread"] else None
    for suffix in ("gsd", "xyz", "lammpstrj", "csv"):
        path = folder / f"out.{suffix}"
        export(run, range(len(run)), path, format_of(path))
        state = started(path, frame=frame, u_op=u_op, **kept).state()
        if suffix == "gsd":
            assert state.box == (run.box and pytest.approx(run.box, rel=1e-7))
            unwrapped = state.positions + state.images * np.array(run.box or 0)
            assert unwrapped == pytest.approx(run.positions(frame, unwrapped=True), abs=3e-6)
        else:
            assert state.box == run.box
            assert np.array_equal(state.positions, run.positions(frame))
            assert np.array_equal(state.images, run.images(frame))
            assert state.field == pytest.approx(run.field(frame), rel=1e-12)
        assert np.array_equal(state.u_op, run.u_op(frame))
        assert names_of(state) == [run.species_names[kind] for kind in run.species()]
        if keys["speed"]:
            assert np.array_equal(state.headings, run.read("heading", frame, range(run.particles)))
