"""What a start file means is used, named or warned of, and advice that it gets works."""

import bz2
import gzip
import json
import lzma
import os
import re
import tomllib

import numpy as np
import pytest
from runs import input_file
from start_files import names_of, positions, read, started

from parsim import InputError, open_run
from parsim.exchange import cells
from parsim.parallel.team import Team
from parsim.starts.start import is_same_start
from parsim.starts.system import System

RANDOM = np.random.default_rng(3)
# Three frames of six particles, which move little.
TRACKS = np.round(RANDOM.uniform(1, 9, (6, 2)) + RANDOM.normal(0, 0.05, (3, 6, 2)), 3)
LAST = TRACKS[-1].tolist()


def tracks(header, row, between=""):
    """A table whose rows are a template over the frame f, particle i, row n, x and y."""
    blocks = [
        "".join(
            row.format(f=f, i=i, n=6 * f + i, x=x, y=y) + "\n" for i, (x, y) in enumerate(frame)
        )
        for f, frame in enumerate(TRACKS)
    ]
    return header + "\n" + between.join(blocks)


def dump(names, rows, flags="pp pp pp", bounds="0 6\n0 4\n-0.5 0.5"):
    return (
        f"ITEM: TIMESTEP\n7\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS {flags}\n"
        f"{bounds}\nITEM: ATOMS {names}\n" + "\n".join(rows) + "\n"
    )


def data(atoms, title="Atoms", types=2, more=""):
    return (
        f"2 atoms in a title\n\n2 atoms # all\n{types} atom types\n\n-3 3 xlo xhi\n0 4 ylo yhi\n"
        f"{more}\n{title}\n\n{atoms}\n\nVelocities\n\n1 0 0 0\n2 0 0 0\n"
    )


def advised(message, which=0):
    setting = re.findall(r"system\.columns = (\{.*?\}|\[.*?\])", str(message))[which]
    return tomllib.loads(f"columns = {setting}")["columns"]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="start"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


TRACKMATE = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\nLabel,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
    ",,,(quality),(micron),(micron),(micron),(sec),"
)
TRAJECTORIES = {
    "by number": (tracks(",y,x,frame,particle", "{n},{y},{x},{f},{i}"), [3, 2]),
    "by number, other names": (tracks("a b Step", "{x} {y} {f}00"), [1, 2]),
    "by number, in a comment": (tracks("# a b time", "{x} {y} {f}.5"), [1, 2]),
    "frame twice": (tracks("frame,y,x,frame", "{f},{y},{x},{f}"), None),
    "TrackMate, with a track that splits": (
        tracks(TRACKMATE, "ID{n},{n},0,9.5,{x},{y},0.0,{f}.25,{f}"),
        None,
    ),
    "TrackMate by number": (tracks(TRACKMATE, "ID{n},{n},,9.5,{x},{y},0.0,{f}.25,{f}"), [5, 6]),
    "frame number": (tracks("Frame No.;Center X;Center Y", "{f};{x};{y}"), None),
    "names of images": (tracks("frame,x,y", "img_{f}.tif,{x},{y}"), None),
    "appended with its header": (tracks("frame,x,y", "{f},{x},{y}", "frame,x,y\n"), None),
    "clocks and a column": (tracks("# t = 0\nframe x y", "{f} {x} {y}", "# t = 1\n"), None),
    "a particle lost": (tracks("t,id,x,y\n0,77,5.5,5.5", "{f},{i},{x},{y}"), None),
}


@pytest.mark.parametrize("form", TRAJECTORIES)
def test_a_trajectory_gives_its_last_frame(saved, form):
    text, columns = TRAJECTORIES[form]
    assert positions(saved(text), columns) == LAST
    assert positions(saved(text), columns, 1) == TRACKS[1].tolist()
    assert read(saved(text), columns)[1].frame.startswith("2 of 3")


@pytest.mark.parametrize("frame", [0, 1, -1])
def test_frames_are_gathered_across_chunks_in_any_order(saved, monkeypatch, frame):
    monkeypatch.setattr(cells, "CHUNK_CHARACTERS", 20)
    rows = [f"{f},{TRACKS[f, i, 0]},{TRACKS[f, i, 1]},{f}{i}" for i in range(6) for f in (1, 2, 0)]
    found, _ = read(saved("\n".join(["frame,x,y,type", *rows])), None, frame)
    assert found["x"] == TRACKS[frame, :, 0].tolist()
    assert found["species"] == [f"{frame % 3}{i}" for i in range(6)]


@pytest.mark.parametrize(
    "text",
    [
        tracks("snap,id,x,y", "{f},{i},{x},{y}"),
        tracks("x y", "{x} {y}", "x y\n"),
        tracks("# t = 0", "{x} {y}", "\n# t = 1\n"),
        tracks("", "{i} {x} {y}", "\n").replace("\n", "\nid x y\n", 1),
        tracks("t,x,y\n0,5.5,5.5", "{f},{x},{y}"),
    ],
)
def test_frames_in_doubt_are_refused_with_a_setting_that_works(saved, text):
    with pytest.raises(InputError) as refusal:
        read(saved(text))
    assert positions(saved(text), advised(refusal.value)) == LAST


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (tracks("ImageNumber,ObjectNumber,x,y", "{f},{i},{x},{y}"), {}),
        (tracks("", "{i} {f} {x} {y}"), {"x": 3, "y": 4}),
        (tracks("file,x,y", "a{f}.png,{x},{y}"), {}),
        (tracks("", "{x} {y}", "\n\n"), {}),
        (tracks("Frame,X,Y,Stack", "1,{x},{y},{f}"), {}),
        ("a,b,x,y\n" + "".join(sorted(tracks("", "{i},{f},{x},{y}").splitlines(True)[1:])), {}),
    ],
)
def test_frames_under_other_names_get_a_warning_with_a_setting_that_works(saved, text, columns):
    (warning,) = read(saved(text), columns)[1].warnings
    assert "All 18 rows are taken as one frame" in warning
    assert positions(saved(text), columns | advised(warning)) == LAST
    assert not read(saved(text), columns | {"frame": False})[1].warnings


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (tracks("", "{x} {y}"), "close to the one 6 rows before"),
        (tracks(",x,y", "{i},{x},{y}"), "column 1 repeats"),
        (tracks("id,x,y", "{i},{x},{y}"), "id 0 twice, in rows 0 and 6"),
        (tracks("frame,x,y", "{f},{x},{y}").rsplit("\n", 3)[0], "has 4 of the 16 rows"),
    ],
)
def test_data_that_contradict_the_reading_get_a_warning(saved, text, sign):
    (warning,) = read(saved(text))[1].warnings
    assert sign in warning


@pytest.mark.parametrize("label", ["{f}", "-{f}", "0.{f}5", "take {w}", "{w}"])
@pytest.mark.parametrize("name", ["movie_frame_id", "radius", ""])
@pytest.mark.parametrize("order", ["blocks", "one stray row", "shuffled"])
def test_groups_that_overlap_are_named_whatever_their_name_order_or_type(saved, label, name, order):
    random = np.random.default_rng(4)
    frames = [np.round(random.uniform(0, 30, (size, 2)), 2) for size in (5, 4, 7)]
    rows = [
        f"{'7,' * 20}{label.format(f=f, w='abc'[f])},{x},{y}\n"
        for f, frame in enumerate(frames)
        for x, y in frame
    ]
    orders = {"blocks": rows, "one stray row": rows[1:] + rows[:1]}
    path = saved(f"{'n,' * 20}{name},x,y\n" + "".join(orders.get(order, random.permutation(rows))))
    (warning,) = read(path)[1].warnings
    assert f"{name or 'column 21'} repeats its values in 3 groups" in warning
    assert sorted(positions(path, advised(warning))) in [sorted(one.tolist()) for one in frames]
    assert not read(path, advised(warning, 1))[1].warnings


def test_frames_that_drift_apart_and_movies_within_a_frame_are_named(saved):
    drifting = "".join(f"{f},{x + 20 * f},{y}\n" for f in range(3) for x, y in TRACKS[f])
    assert "alike in size" in read(saved("shot,x,y\n" + drifting))[1].warnings[0]
    movies = "".join(f"{f},{m},{x},{y}\n" for f in (0, 1) for m in (0, 1) for x, y in TRACKS[f + m])
    (warning,) = read(path := saved("Frame,well,x,y\n" + movies))[1].warnings
    assert "well repeats its values" in warning and 'named "frame"' not in warning
    assert not read(path, advised(warning))[1].warnings


def test_plain_starts_get_no_warning(saved):
    """Their columns divide space, or are mostly distinct."""
    lattice = np.indices((6, 8)).reshape(2, -1).T + 0.5
    for points in (lattice, RANDOM.uniform(0, 9, (48, 2))):
        rows = [
            f"{n},1,{x},{y},{'ab'[int(x > 3)]},{int(y > 1) + int(y > 4)},{200 + n % 34}\n"
            for n, (x, y) in enumerate(points)
        ]
        _, reading = read(saved(",Frame,x,y,colour,layer,area\n" + "".join(rows)))
        assert not reading.warnings
        assert reading.ignored == ["column 1", "colour", "layer", "area"]


def test_both_parsers_read_the_same(saved):
    plain = tracks("frame,note,type,x,y", '{f},"b,c", a {i} ,{x}e-1,{y}')
    commented = plain.rstrip() + " # which NumPy's parser is not given"
    assert read(saved(plain))[0] == read(saved(commented))[0]
    assert read(saved(plain))[0]["species"] == [f"a {i}" for i in range(6)]


def test_records_from_pandas_have_frames_and_an_archive_has_a_box(tmp_path):
    rows = [(f, x, y) for f, frame in enumerate(TRACKS) for x, y in frame]
    np.save(tmp_path / "a", np.array(rows, [("frame", "i8"), ("x", "f8"), ("y", "f8")]))
    assert positions(tmp_path / "a.npy") == LAST
    headings = RANDOM.uniform(-3, 3, (3, 6))
    np.savez(tmp_path / "b", pos=TRACKS, heading=headings, box=[10, 12], dt=0.1)
    found, reading = read(tmp_path / "b.npz", None, 1, swims=True)
    assert (found["heading"], reading.box) == (headings[1].tolist(), (10, 12))
    assert reading.ignored == ["dt"]


ROWS = ["1 1 C 1 1", "2 2 C 2 3", "3 2 C 4 2"]


@pytest.mark.parametrize(
    ("text", "u_op", "expected", "noted"),
    [
        (dump("id type element x y", ROWS), {"1": 1, "2": 2}, "122", False),
        (dump("id type element x y", ROWS), 3, "122", False),
        (dump("id type element x y", ROWS), {"C": 1}, "CCC", False),
        (dump("id type element x y", ROWS), {"C": 1, "O": 2}, "CCC", True),
        (
            "3\nProperties=species:S:1:pos:R:2:tags:I:1\nX 1 1 7\nX 2 3 8\nX 4 2 7",
            {"7": 1, "8": 2},
            "787",
            True,
        ),
        ("A 1.5 1\nB 2 3\nA 4 2", {"B": 1, "A": 2}, "ABA", True),
        ("x,y,type\n1,1,2.0\n2,3,1.0\n4,2,1.0", {"1": 1, "2": 2}, "211", False),
        ("x,y,species\n1,1,2\n2,3,2\n4,2,2", {"1": 1, "2": 2}, "222", True),
    ],
)
def test_species_are_the_labels_that_the_input_means(saved, capsys, text, u_op, expected, noted):
    assert "".join(names_of(started(saved(text), box=[6, 4], u_op=u_op).state())) == expected
    assert ("Note" in capsys.readouterr().err) == noted


@pytest.mark.parametrize(
    ("header", "label", "fractions"),
    [("x,y,type", ",C", None), ("x,y", "", None), ("x,y,type", ",A", {"A": 0.5, "B": 0.5})],
)
def test_species_are_never_dealt_in_silence(saved, capsys, header, label, fractions):
    path = saved(f"{header}\n1,1{label}\n2,3{label}\n")
    state = started(path, box=4, u_op={"A": 1, "B": 2}, fractions=fractions).state()
    assert sorted(names_of(state)) == ["A", "B"]
    assert "dealt at random" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "keys", "sign"),
    [
        ("x,y\n20,20\n140,31", {"density": 1}, "span 120 × 11.*folds"),
        ("x,y\n0.5,1\n4.7,2", {"box": 4}, "folds"),
        (
            "".join(f"0.{n}5 0.{n * 7 % 10}\n" for n in range(10)),
            {"box": 16},
            "most of it is empty",
        ),
        (dump("x y", ["1 1", "15 2"]), {}, "right if they are unwrapped"),
        (dump("x y", ["1 1", "2 2"], "pp ff pp"), {}, "not periodic along y"),
        (
            '2\nLattice="6 0 0 0 4 0 0 0 1" pbc="F T F"\nA 1 1 0\nA 2 2 0',
            {},
            "not periodic along x",
        ),
        (data("1 1 0 0.0004 0\n2 1 1 3.9996 0"), {}, "outermost particles along y"),
        ("x,y,heading\n1,1,90\n2,2,270", {"box": 4, "speed": 1}, "taken as radians"),
        ("x,y,theta\n1,1,1\n2,2,2", {"box": 4, "speed": 1}, 'heading = "theta"'),
        ("x,y\n20,20\n140,131", {"density": 1, "boundary": "open"}, "far more than"),
        ("".join(f"{n}.5 1\n" for n in range(10)), {"box": 10}, "dimensions = 1"),
        (dump("xu yu", ["1 1", "15 2"]), {}, None),
        (dump("x y", ["-0.1 1", "6.1 2"]), {}, None),
        (dump("x y", ["1 1", "2 2"], "ff ff pp"), {"boundary": "open"}, None),
        ("x,y\n-1.5,-1.5\n1.5,1.5", {"box": 4}, None),
    ],
)
def test_a_start_that_does_not_suit_its_run_gets_a_note(saved, capsys, text, keys, sign):
    assert started(saved(text), **keys).particles > 1
    said = capsys.readouterr().err
    assert re.search(sign, said) if sign else not said


@pytest.mark.parametrize("flags", ["pp ss pp", "pp fs pp", "pp mm pp"])
def test_a_shrink_wrapped_side_is_no_period(saved, flags):
    path = saved(dump("x y", ["1 1", "2 3"], flags, "0 6\n1 3\n-1 1"))
    with pytest.raises(InputError, match=r"along y only enclose.*system\.box = \[6, 14\]"):
        started(path).state()
    for keys, box in (({"box": [6, 14]}, (6, 14)), ({"density": 1 / 30}, (6, 10))):
        state = started(path, **keys).state()
        assert (state.box, state.positions.tolist()) == (pytest.approx(box), [[1, 0], [2, 2]])


def test_a_ring_needs_no_period_across_it(saved):
    path = saved(dump("x y", ["1 0", "2 0"], "pp ss pp"))
    assert started(path, dimensions=1).box[0] == 6


def test_a_tilted_box_is_read_for_an_open_run(saved):
    # Edges (4, 0) and (1, 2) from the corner (1, 1).
    path = saved(dump("xs ys", ["0.5 0.5", "0 1"], "xy xz yz pp pp pp", "1 6 1\n1 3 0\n0 1 0"))
    with pytest.raises(InputError, match=r'tilted.*boundary = "open"'):
        started(path).state()
    assert started(path, boundary="open").positions().tolist() == [[3.5, 2], [2, 3]]


def test_images_are_kept_once(saved):
    for names, row in (("x y ix iy", "1 3 2 -1"), ("xu yu ix iy", "13 -1 2 -1")):
        state = started(saved(dump(names, [row]))).state()
        assert (state.positions.tolist(), state.images.tolist()) == ([[1, 3]], [[2, -1]])


@pytest.mark.parametrize(
    "text",
    [
        dump("x y mux muy", ["1 1 0 2"]),
        dump("x y quatw quati quatj quatk", ["1 1 0.5 0 0 0.5"]),
        "1\nProperties=pos:R:3:orientation:R:4\n1 1 0 0 0 0.5 0.5",
        "x,y,heading\nµm,µm,deg\n1,1,90",
    ],
)
def test_swimmers_take_their_direction_from_the_file(saved, text):
    assert read(saved(text), swims=True)[0]["heading"] == [pytest.approx(np.pi / 2)]


LABELS = "\nAtom Type Labels\n\n1 big\n2 small\n"


@pytest.mark.parametrize(
    ("text", "species"),
    [
        (data("2 1 2 3 0\n1 2 -1 1 0"), "21"),
        (data("1 2 -1 1 0 0 0 0\n2 1 2 3 0 0 0 0 # b"), "21"),
        (data("1 2 0.5 -1 1 0\n2 1 -0.5 2 3 0"), "21"),
        (data("1 7 2 -1 1 0\n2 8 1 2 3 0"), "21"),
        (data("1 1 2 0.0 -1 1 0\n2 1 1 0.0 2 3 0", "Atoms # full"), "21"),
        (data("1 2 1 1 -1 1 0\n2 1 1 1 2 3 0", "Atoms # sphere"), "21"),
        (data("1 2 -1 1 0 9 9.5\n2 1 2 3 0 9 9.5", "Atoms # hybrid"), "21"),
        (data("1 1 2 -1 1 0\n2 1 1 2 3 0", more="1 bonds\n"), "21"),
        (data("1 1 2 1 -1 1 0\n2 1 1 1 2 3 0", more="3 angle types\n"), "21"),
        (data("1 1 2 1 1 -1 1 0 0 0 0\n2 2 1 1 1 2 3 0 0 0 0", more="2 lines\n"), "21"),
        (data("1 1 2 1 1 -1 1 0\n2 2 1 1 1 2 3 0", more="2 triangles\n"), "21"),
        (data("1 2 1 1 -1 1 0\n2 1 1 1 2 3 0", more="2 ellipsoids\n0 bonds\n"), "21"),
        (data("1 2 1 1 -1 1 0\n2 1 1 1 2 3 0", more="2 bodies\n"), "21"),
        (data("1 2 2 1 -1 1 0\n2 1 1 1 2 3 0"), "21"),
        (data("1 1 2 0.0 -1 1 0\n2 1 1 0.0 2 3 0"), "21"),
        (data("1 small -1 1 0\n2 big 2 3 0", more=LABELS), ["small", "big"]),
        (data("1 2 -1 1 0\n2 1 2 3 0", more="\nMasses\n\n1 1 # H\n2 16 # O\n"), "OH"),
    ],
)
def test_data_file_in_every_style(saved, text, species):
    found, reading = read(saved(text))
    assert (found["x"], found["y"], found["species"]) == ([2, 5], [1, 3], list(species))
    assert reading.box == (6, 4)
    assert "Velocities" in reading.ignored


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (data("1 1 1 1 0"), "counts 2 atoms"),
        (data("1 1 1 1 0\n2 1 2 2 0\n3 1 2 1 0"), "counts 2 atoms"),
        (data("1 1 1 1 0\n1 1 2 2 0"), "id 1 twice"),
        (data("1 1 1 1 0\n2 1 2 2 0", more="1 0 0 xy xz yz\n"), "tilted"),
        (data("1 1 1 1 0\n2 1 2 2 0").replace("ylo", ""), "lacks a line with ylo yhi"),
        (data("", "Masses"), "has no Atoms"),
    ],
)
def test_faulty_data_file_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_data_file_of_two_possible_styles_is_refused_with_a_setting_that_works(saved):
    path = saved(data("1 1 2 1 -1 1 0\n2 2 1 1 2 3 0"))
    with pytest.raises(InputError, match="Atoms # full") as refusal:
        read(path)
    assert read(path, advised(refusal.value))[0] == {
        "x": [2, 5],
        "y": [1, 3],
        "species": ["2", "1"],
    }


def test_two_styles_must_agree_in_every_row(saved):
    rows = "\n".join(f"{n} 1 {1 + (n == 99)} 1 {n / 50} 1 0" for n in range(1, 100))
    with pytest.raises(InputError, match="Atoms # full"):
        read(saved(data(rows).replace("2 atoms #", "99 atoms #")))


def test_xyz_that_names_no_columns_takes_them_by_number(saved):
    for rows, columns in (("1 1 1.5 2 0\n2 1 3 4 0", [3, 4]), ("1.5 2 0 1\n3 4 0 1", [1, 2])):
        path = saved(f"2\nFrame 0\n{rows}", "a.xyz")
        with pytest.raises(InputError, match="by number"):
            read(path)
        assert positions(path, columns) == [[1.5, 2], [3, 4]]


def test_a_dump_of_the_first_release_keeps_its_names(saved):
    text = dump("type x y", ["2 1 1", "1 2 2"])
    text = text.replace("OF ATOMS", 'OF ATOMS # parsim_export=1 type_names=["a b", "c"]')
    assert read(saved(text))[0]["species"] == ["c", "a b"]


@pytest.mark.parametrize("packing", [bz2, lzma])
def test_tables_that_pandas_packs_are_read(saved, packing):
    packed = packing.compress(b"x,y\n1.5,2\n")
    assert positions(saved(packed)) == [[1.5, 2]]
    with pytest.raises(InputError, match="damaged"):
        read(saved(packed[:20] + bytes(30)))


NO_STARTS = {
    "TrackMate's XML": '<?xml version="1.0"?>\n<TrackMate version="7">\n<Spot X="1" Y="2"/>',
    "JSON": '{"x": [1, 2],\n "y": [3, 4]}',
    "LAMMPS log": "LAMMPS (22 Jul 2025)\nStep Temp\n0 1.5\n10 1.4",
    "binary LAMMPS dump": bytes(8) + b"DUMPCUSTOM",
    "Parquet": b"PAR1\x15\x04",
    "300 times": gzip.compress(b"1.5 2.5\n" * 900_000),
    "first 100,000 lines": "\n" * 200_000 + "1.5 2",
    "10,000 columns": "1.5," * 20_000,
    "more than 1000 species": "x,y,type\n" + "".join(f"{n}.5,1,a{n}\n" for n in range(1001)),
    "over 5,000 particles": "1.5 2.5\n" * 5001,
}


@pytest.mark.parametrize("cause", NO_STARTS)
def test_what_is_no_start_or_past_a_limit_is_named(saved, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(NO_STARTS[cause]), most_particles=10**7 if "300" in cause else 5000)


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read(tmp_path / "pipe")


@pytest.mark.parametrize("filler", [" ", "#", "(", "a", "1#", "[", '"'])
def test_a_long_line_is_read_past(saved, filler):
    """Within the suite's time limit, which a pattern that is quadratic in the line would pass."""
    assert positions(saved(f"# x{filler * 400_000}y\n1.5 2.5\n")) == [[1.5, 2.5]]


def test_the_account_is_shown_without_a_run_and_kept_with_one(saved, cli, tmp_path):
    rows = ["2 1 C 7 1 0.5", "1 2 C 2 3 0.5", "3 2 C 4 2 0.5"]
    path = saved(dump("x y", ["1 1"]) + dump("id type element x y vx", rows, "pp ff pp"))
    expected = {
        "file": str(path),
        "format": "LAMMPS dump",
        "frame": "1 of 2, counted from 0, step 7",
        "used": "id, type as species, x, y",
        "ignored": "element, vx",
        "particles": "3: 2 of species 2, 1 of species 1",
        "positions": "x from 2 to 7, y from 1 to 3",
        "box": "6 × 4, from the file",
        "density": "0.125",
        "changed": "sorted by id; 1 of the particles wrapped into the box",
    }
    described = started(path).describe_start()
    assert all(text in described for text in expected.values())
    toml = input_file(tmp_path, start=str(path), particles=None, density=None, steps=0)
    assert described in cli("run", toml, "--dry-run")
    started(path, tmp_path / "run").run()
    started(path, tmp_path / "run", steps=1, options={"resume": True}).run()
    account = open_run(tmp_path / "run").metadata["start_account"]
    (note,) = account.pop("notes")
    assert (account, "not periodic along y" in note) == (expected, True)
    assert described in cli("info", tmp_path / "run")
    assert json.loads(cli("info", tmp_path / "run", "--json"))["start_account"]["notes"] == [note]


def test_a_run_prints_its_account(saved, capsys):
    simulation = started(saved("x,y\n1,1\n2,2"), box=4, options={"progress": True})
    simulation.run()
    assert simulation.describe_start() in capsys.readouterr().err
    assert "from system.box" in simulation.describe_start()


@pytest.mark.parametrize(
    ("text", "digest", "keys"),
    [
        (dump("id type element x y", ROWS), "8090a94d14d80000", {}),
        (dump("x y mux muy", ["1 1 0 2", "2 2 1 0"]), "ec6141ba11d00000", {"speed": 1}),
        ("a,b,frame\n1,1,0\n2,2,1", "ec6141ba11d00000", {"box": 4, "columns": [1, 2]}),
    ],
)
def test_a_run_of_the_first_release_knows_its_start(saved, text, digest, keys):
    """The digests are those that parsim 0.1.0 stored."""
    config = started(saved(text), **keys).config
    system = System(2, None, None, 3.0, ("A",), (), digest)
    assert is_same_start(Team(None), config, None, system)
    saved(text.replace("1 1", "1 1.5").replace("1,1", "1,1.5").replace("1 1.5 C", "1 1 C"))
    assert not is_same_start(Team(None), config, None, system)
