"""Starts in other programs' formats, written by those programs or as their manuals describe."""

import gzip

import ase
import gsd.hoomd
import launch
import numpy as np
import pytest
import start_files
from hypothesis import given
from hypothesis import strategies as st

from parsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:MPI was initialized in ase")
EXPECTED = {"x": [1.0, 3.0], "y": [2.0, 0.5]}
LATTICE = 'Lattice="4 0 0 0 8 0 0 0 1"'


def dump(columns, rows, flags="pp pp pp", bounds="-2 2\n1 9\n-0.5 0.5", count=2):
    return (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{count}\nITEM: BOX BOUNDS {flags}\n{bounds}\n"
        f"ITEM: ATOMS {columns}\n{rows}\n"
    )


PLAIN_DUMP = dump("id x y z", "1 -1 3 0\n2 1 1.5 0")
PLAIN_XYZ = f"2\n{LATTICE}\nA 1 2 0\nB 3 0.5 0\n"
BOXED_FORMS = {
    "dump": PLAIN_DUMP,
    "unsorted, with gaps": dump("id x y", "70 1 1.5\n5 -1 3"),
    "scaled": dump("id type xs ys zs", "1 1 0.25 0.25 0.5\n2 1 0.75 0.0625 0.5"),
    "unwrapped, without ids": dump("yu xu", "3 -1\n1.5 1"),
    "mixed styles": dump("xs y", "0.25 3\n0.75 1.5"),
    "time and units": "ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + PLAIN_DUMP,
    "untilted": dump("x y", "-1 3\n1 1.5", "xy xz yz pp pp pp", "-2 2 0\n1 9 0\n0 1 0"),
    "by edges": dump("x y", "-1 3\n1 1.5", "abc origin pp pp pp", "4 0 0 -2\n0 8 0 1\n0 0 1 0"),
    "growing dump": dump("x y", "0 2", count=1) + PLAIN_DUMP,
    "double-spaced": PLAIN_DUMP.replace("\n", "\r\r\n"),
    "xyz": PLAIN_XYZ,
    "growing xyz": "\n1\n\nA 0 0 0\n\n" + PLAIN_XYZ + "\n\n",
    "reordered": f"2\n{LATTICE} properties=v:R:2:Z:I:1:pos:R:3\n0 0 1 1 2 0\n0 0 8 3 .5 0",
    "origin": f'2\n{LATTICE} Origin="-2 1 0"\nA -1 3 0\nB 1 1.5 0',
    "brackets": "2\nLattice = [[4, 0, 0], [0, 8, 0], [0, 0, 0]]\nA 1 2 5\nB 3 0.5 5",
    "Fortran": '2\nlattice="4D0 0 0 0 8D0 0 0 0 1"\nA\t1.0D0\t2.0\t0\nB\t3.0\t5.0D-1\t0',
}
REFUSED_FORMS = {
    dump("x y", "1 2"): "line 1 is cut short",
    PLAIN_DUMP + "ITEM: TIMESTEP\n5\n": r"line 12 is cut short.*frame = -2",
    PLAIN_DUMP + "3 0 2 0\n": "line 12.*should begin a frame",
    dump("id x y", "4 1 2\n4 0 3"): "id 4 twice",
    dump("id vx vy", "1 1 2\n2 0 3"): "line 9 names no column x",
    dump("x y", "1 2\n1 nan"): r"line 11 \(row 1\): y = 'nan'",
    dump("x y z", "1 2 0\n1 3 0.2"): r"z runs from 0 to 0.2.*system\.columns",
    dump("x y", "1 2\n1 3", "xy xz yz pp pp pp", "0 5 1\n0 4 0\n0 1 0"): "tilted",
    dump("x y", "1 2\n1 3", bounds="0 4\n0 a\n0 1"): "after line 5 need 2 numbers",
    dump("x y", "1 2\n1 3", bounds="0 4\n3 3\n0 1"): "positive sides",
    dump("x y", "1 2", count="many"): "line 4, 'many'",
    dump("x y", "1 2", count=10**15): "cut short",
    dump("x y", "", count=0): "line 1 has no particles",
    PLAIN_XYZ + "C 1 1 0\n": "line 5.*number of particles",
    PLAIN_XYZ.replace("0 8", "2 8"): "tilted",
    PLAIN_XYZ.replace(" 0 0 1", ""): "line 2: Lattice needs 9 numbers",
    "1\nProperties=pos:R\n1 2 0": "line 2: Properties",
    "1\nProperties=species:S:1:v:R:3\nA 1 2 0": "line 2 names no positions",
    "x,y,species\n1.5,2,A\n2.5,3,": r"line 3 \(row 1\): species = '' is empty",
    "x,y,u_op\n1.5,2,6\n2.5,3,?": r"line 3 \(row 1\): u_op",
}


def read(path, *arguments, **options):
    found, reading = start_files.read(path, *arguments, **options)
    return reading.box, found


@pytest.fixture
def saved(tmp_path):
    def save(content, name="start"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", BOXED_FORMS)
def test_every_form_gives_the_same_box_and_points(saved, form):
    box, found = read(saved(BOXED_FORMS[form]))
    assert (box, found["x"], found["y"]) == ((4, 8), *EXPECTED.values())


@pytest.mark.parametrize("text", [PLAIN_DUMP, PLAIN_XYZ, "x,y\n1,2\n3,0.5\n"])
def test_encoding_and_compression_do_not_matter(saved, text):
    packed = gzip.compress(text.encode())
    for content in (text.replace("\n", "\r\n").encode("utf-16"), text.encode("utf-8-sig"), packed):
        assert read(saved(content))[1].items() >= EXPECTED.items()
    with pytest.raises(InputError, match="damaged"):
        read(saved(packed[:-9]))


@pytest.mark.parametrize(("text", "message"), REFUSED_FORMS.items())
def test_doubtful_files_are_refused_with_place_and_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


@pytest.mark.thorough
@given(st.sampled_from(list(BOXED_FORMS.values())), st.data())
def test_a_damaged_file_gives_finite_points_or_a_message(tmp_path_factory, text, data):
    path = tmp_path_factory.getbasetemp() / "damaged"
    for _ in range(10):
        cut, length = data.draw(st.tuples(st.integers(0, len(text)), st.integers(0, 30)))
        path.write_text(
            text[:cut] + data.draw(st.text('0 \n"#x', max_size=2)) + text[cut + length :]
        )
        try:
            found = read(path)[1]
            assert np.isfinite([found["x"], found["y"]]).all()
        except InputError as error:
            assert str(error).startswith(str(path))


def test_a_dump_brings_properties_in_id_order(saved):
    text = dump("id type element x y v_u_op d_heading", "2 1 Ar 1 1.5 6 0\n1 2 Kr -1 3 2 1.5")
    properties = {"u_op": [2, 6], "heading": [1.5, 0], "species": ["Kr", "Ar"]}
    assert read(saved(text))[1] == EXPECTED | properties


def test_files_without_a_box_keep_their_coordinates(saved):
    assert read(saved(dump("x y", "1 2\n3 0.5", "ss ss pp"))) == (None, EXPECTED)
    assert read(saved("2\n0 0 0\n1 2 0\n3 0.5 0", "start.XYZ")) == (None, EXPECTED)


def test_frames_count_as_in_a_list_and_a_last_one_may_be_unfinished(saved):
    path = saved(PLAIN_DUMP + dump("x y", "0 2"))
    assert read(path, frame=0) == read(path, frame=-2) == ((4, 8), EXPECTED)
    with pytest.raises(InputError, match="frames 0 to 1"):
        read(path, frame=2)


def test_two_axes_may_be_chosen(saved):
    assert read(saved(PLAIN_DUMP), ("Y", "z")) == ((8, 1), {"x": [2, 0.5], "y": [0.5, 0.5]})
    with pytest.raises(InputError, match="two of the axes"):
        read(saved(PLAIN_DUMP), (2, 3))


def test_xyz_from_ase(tmp_path):
    atoms = ase.Atoms("HO", [[1, 2, 0], [3, 0.5, 0]], cell=[4, 8, 0], info={"note": "a pos=1"})
    atoms.new_array("u_op", np.array([6.0, 2.0]))
    atoms.write(tmp_path / "a.xyz")
    assert read(tmp_path / "a.xyz") == ((4, 8), EXPECTED | {"u_op": [6, 2], "species": ["H", "O"]})
    atoms.write(tmp_path / "plain", format="xyz")
    assert read(tmp_path / "plain") == (None, EXPECTED | {"species": ["H", "O"]})


def test_reading_gsd_leaves_the_handler_of_sigterm_alone(tmp_path):
    frame = gsd.hoomd.Frame()
    frame.particles.N, frame.particles.position = 2, [[0, 0, 0], [1, 0, 0]]
    frame.configuration.box = [20, 20, 0, 0, 0, 0]
    with gsd.hoomd.open(tmp_path / "a.gsd", "w") as file:
        file.append(frame)
    code = """
import parsim, signal, sys
sections = {"model": {"u_op": 4}, "system": {"start": sys.argv[1]}, "dynamics": {"steps": 1}}
print(parsim.Simulation(sections, comm=False).particles, signal.getsignal(signal.SIGTERM).name)
"""
    assert launch.python(code, tmp_path / "a.gsd").stdout.split() == ["2", "SIG_DFL"]


def test_gsd_from_its_library(tmp_path, saved):
    frame = gsd.hoomd.Frame()
    frame.configuration.box = [4, 8, 0, 0, 0, 0]
    particles = frame.particles
    particles.N, particles.types, particles.typeid = 2, ["a b", "c"], [1, 0]
    particles.position = [[-1, -2, 0], [1, -3.5, 0]]
    with gsd.hoomd.open(tmp_path / "a.gsd", "w") as file:
        file.extend([frame, frame])
    assert read(tmp_path / "a.gsd") == ((4, 8), EXPECTED | {"species": ["c", "a b"]})
    with pytest.raises(InputError, match="damaged"):
        read(saved((tmp_path / "a.gsd").read_bytes()[:300]))


def test_numpy_archives_and_trajectories(tmp_path):
    positions = np.transpose(list(EXPECTED.values()))
    np.savez(tmp_path / "a", positions)
    np.savez_compressed(tmp_path / "b", X=EXPECTED["x"], Y=EXPECTED["y"], type=[1.0, 2.0])
    np.savez(tmp_path / "c", positions=positions, u_op=[6, 2], species=["a", "b"])
    np.save(tmp_path / "d", [positions + 1, positions])
    assert read(tmp_path / "a.npz")[1] == read(tmp_path / "d.npy")[1] == EXPECTED
    assert read(tmp_path / "b.npz")[1] == EXPECTED | {"species": ["1", "2"]}
    assert read(tmp_path / "c.npz")[1] == EXPECTED | {"u_op": [6, 2], "species": ["a", "b"]}


def test_the_authors_five_columns(reference):
    path = reference / "cluster14" / "step_100000.dat"
    assert np.array_equal(list(read(path, (2, 3))[1].values()), np.loadtxt(path).T[1:3])
