"""Starts that gsd, ASE, pandas and trackpy write."""

import ase
import gsd.hoomd
import numpy as np
import pandas
import pytest
from start_files import names_of, positions, read, started

from parsim import InputError

pytestmark = pytest.mark.filterwarnings("ignore:MPI was initialized in ase")
POINTS = np.array([[1.0, 2.0], [3.0, 0.5], [2.0, 7.25]])


@pytest.mark.parametrize(
    "options",
    [
        {"format": "extxyz"},
        {"format": "lammps-data", "masses": True},
        {"format": "lammps-data", "masses": True, "atom_style": "full", "velocities": True},
        {"format": "lammps-data", "masses": True, "atom_style": "charge"},
    ],
)
def test_from_ase(tmp_path, options):
    atoms = ase.Atoms("OHO", np.pad(POINTS, ((0, 0), (0, 1))), cell=[4, 8, 1], pbc=[1, 1, 0])
    atoms.write(tmp_path / "start", **options)
    state = started(tmp_path / "start", u_op={"H": 1, "O": 2}).state()
    assert (state.box, names_of(state)) == ((4, 8), ["O", "H", "O"])
    assert state.positions == pytest.approx(POINTS)


@pytest.mark.parametrize("name", ["a.traj", "a.cif", "a.pdb", "POSCAR", "a.gro", "a.json", "a.xsf"])
def test_other_formats_of_ase_are_named(tmp_path, name):
    atoms = ase.Atoms("OHO", np.pad(POINTS, ((0, 0), (0, 1))), cell=[4, 8, 1], pbc=True)
    atoms.write(tmp_path / name)
    with pytest.raises(InputError, match=r"this is .*(extended XYZ|CSV)"):
        read(tmp_path / name)


def test_from_gsd_with_what_a_frame_inherits(tmp_path):
    turns = np.array([0.5, -2.0, 3.0])
    with gsd.hoomd.open(tmp_path / "a.gsd", "w") as file:
        for step in (0, 10):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [4, 8, 0, 0, 0, 0]
            particles = frame.particles
            particles.N, particles.types, particles.typeid = 3, ["a", "b"], [1, 0, 1]
            particles.position = np.pad(POINTS * (step / 10) - [2, 4], ((0, 0), (0, 1)))
            particles.image, particles.diameter = [[1, -2, 0]] * 3, [2, 2, 2]
            particles.orientation = [[np.cos(t / 2), 0, 0, np.sin(t / 2)] for t in turns]
            file.append(frame)
    simulation = started(tmp_path / "a.gsd", speed=1)
    state = simulation.state()
    assert (state.positions.tolist(), names_of(state)) == (POINTS.tolist(), ["b", "a", "b"])
    assert state.images.tolist() == [[1, -2]] * 3
    assert state.headings == pytest.approx(turns, abs=1e-6)
    assert "diameter" in simulation.describe_start()
    assert "orientation" in read(tmp_path / "a.gsd")[1].ignored


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path),
        lambda table, path: table.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
        lambda table, path: table.to_csv(path, sep="\t", encoding="utf-16", index=False),
        lambda table, path: table.to_csv(path, quoting=1, compression="xz"),
        lambda table, path: table.set_index(["frame", "particle"]).to_csv(path),
        lambda table, path: table.sort_values(["particle", "frame"]).to_csv(path),
        lambda table, path: table.to_string(path),
        lambda table, path: [part.to_csv(path, mode="a") for _, part in table.groupby("frame")],
    ],
)
def test_from_pandas(tmp_path, save):
    x, y = np.concatenate([POINTS + 0.25, POINTS]).T
    columns = {"frame": [0, 0, 0, 1, 1, 1], "particle": [0, 1, 2] * 2, "y": y, "x": x}
    save(pandas.DataFrame(columns | {"type": list("aba") * 2, "ep": np.nan}), tmp_path / "start")
    found, reading = read(tmp_path / "start")
    assert found == {"x": x[3:].tolist(), "y": y[3:].tolist(), "species": list("aba")}
    assert not reading.warnings


@pytest.mark.thorough
def test_from_trackpy(tmp_path):
    import trackpy

    trackpy.quiet()
    spots, (rows, columns) = 12 * POINTS + 10, np.indices((110, 60))
    images = [
        sum(200 * np.exp(-((columns - x - t) ** 2 + (rows - y) ** 2) / 8) for x, y in spots)
        for t in (-2, -1, 0)
    ]
    found = trackpy.batch(np.array(images, np.uint8), 11, minmass=100, processes=1)
    linked = trackpy.link(found, 3, link_strategy="recursive")
    for table in (found, linked, trackpy.filter_stubs(linked, 2)):
        table.to_csv(tmp_path / "a.csv")
        for choice in (None, (3, 2)):
            last = np.array(sorted(positions(tmp_path / "a.csv", choice)))
            assert last == pytest.approx(np.array(sorted(spots.tolist())), abs=0.05)
