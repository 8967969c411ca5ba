"""Where a hole just survives, in tables that follow a known law."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from parsim import InputError
from parsim.cli import parsim as cli
from parsim.studies.criteria import CRITERIA, with_derived
from parsim.studies.rows import Rows
from parsim.studies.scaling import Estimate, finite_size_scaling, plot_scaling
from parsim.studies.scaling.boundary import find_boundary
from parsim.studies.scaling.conditions import find_conditions
from parsim.studies.table import write_table

LIMIT, DENSITY = 3.05, 4.0
SIZES = (256, 1024, 4096, 16_384, 65_536)


def survival(size, theta=1 / 3):
    return LIMIT + 0.08 * (size / 256) ** -theta


def table_of(theta=1 / 3, seeds=8, values=9, scatter=0.15, rng=0, sizes=SIZES):
    """A run keeps a hole, which grows with N, above a u_op that scatters about the law."""
    random, parts = np.random.default_rng(rng), []
    for size in sizes:
        shift = survival(size, theta) - LIMIT
        grid = LIMIT + shift * (np.linspace(0.4, 1.6, values) + random.uniform(-0.1, 0.1))
        u_op, seed = (each.ravel() for each in np.meshgrid(grid, np.arange(seeds)))
        luck = (random.normal(size=seeds)[seed] + random.normal(size=len(seed))) / 2**0.5
        has_hole = u_op > LIMIT + shift * (1 + scatter * luck)
        void = np.where(has_hole, size ** (1 / 6), 0.73) / DENSITY**0.5
        parts.append([u_op, np.full(len(seed), size), seed, void, 1.05 - 0.02 * has_hole])
    names = ("u_op", "particles", "seed", "largest_void", "order_parameter")
    table = dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    return table | {"density": np.full(len(table["seed"]), DENSITY)}


def hole_of(table, rng=0):
    (condition,) = find_conditions(Rows.of(with_derived(table)), "u_op", ())
    anchor = Estimate(LIMIT, LIMIT, LIMIT)
    return find_boundary(condition, CRITERIA["hole"], np.random.default_rng(rng), anchor)


@pytest.fixture(autouse=True)
def quick_collapse(monkeypatch):
    monkeypatch.setattr("parsim.studies.scaling.sharpness.LEAST_SIZES", 99)


@pytest.mark.parametrize(("theta", "verb"), [(1 / 3, "is consistent with"), (0.6, "excludes")])
def test_command_finds_the_law_and_tests_the_exponent_of_a_droplet(tmp_path, theta, verb):
    write_table(tmp_path, table_of(theta, seeds=16))
    words = [str(tmp_path / "table.csv"), "--criterion", "hole", "--limit", str(LIMIT), "--json"]
    (found,) = json.loads(CliRunner().invoke(cli, ["scaling", *words]).stdout)["conditions"]
    hole = found["boundaries"]["hole"]
    shifts = [at["boundary"]["value"] - LIMIT for at in hole["sizes"]]
    np.testing.assert_allclose(shifts, survival(np.array(SIZES), theta) - LIMIT, rtol=0.12)
    assert hole["infinite"]["limit"]["value"] == pytest.approx(LIMIT, abs=0.01)
    assert hole["anchored_exponent"]["value"] == pytest.approx(theta, abs=0.03)
    assert any("given limit" in note and verb in note for note in found["notes"])


def test_two_sizes_assume_a_droplet_and_draw_it_as_a_straight_line():
    (result,) = finite_size_scaling(table_of(sizes=(256, 65_536)), criteria=["hole"])
    assert not result.boundaries["hole"].infinite.limit.excludes(LIMIT)
    assert any("assumes that it is 1/3" in note for note in result.notes)
    panel = plot_scaling(result, Figure())[3]
    x, y = max((line.get_data() for line in panel.lines), key=lambda data: len(data[0]))
    assert panel.get_xlabel() == "$N^{-1/3}$"
    np.testing.assert_allclose(np.diff(y) / np.diff(x), 0.08 * 256 ** (1 / 3), rtol=0.15)


def test_seeds_that_all_agree_leave_the_whole_gap_open():
    table = table_of(values=2, scatter=0, sizes=[256])
    table["halfway_has_hole"] = with_derived(table)["has_hole"]
    found, gap = hole_of(table).sizes[256], np.ptp(table["u_op"])
    assert found.boundary.width == pytest.approx(0.95 * gap, rel=0.02)
    assert found.drift == pytest.approx((0, -gap, gap))


def test_coarse_data_do_not_count_as_support_for_a_droplet():
    table = table_of(values=2, scatter=0, sizes=SIZES[:2])
    (result,) = finite_size_scaling(table, criteria=["hole"], limit=LIMIT)
    assert any("too uncertain to test" in note for note in result.notes)


def test_holes_that_are_still_closing_do_not_refute_a_droplet():
    late = table_of(0.6, seeds=16)
    (alone,) = finite_size_scaling(late, criteria=["hole"], limit=LIMIT)
    assert any("excludes a droplet's 1/3, provided that" in note for note in alone.notes)
    late["halfway_has_hole"] = (late["u_op"] > survival(late["particles"], 0.7)).astype(float)
    (drifting,) = finite_size_scaling(late, criteria=["hole"], limit=LIMIT)
    verdicts = [note for note in drifting.notes if "droplet" in note]
    assert verdicts and all("cannot test" in note for note in verdicts)


def test_an_uncertain_limit_widens_the_exponent():
    widths = [
        finite_size_scaling(table_of(), criteria=["hole"], limit=limit)[0]
        .boundaries["hole"]
        .anchored_exponent.width
        for limit in (LIMIT, (LIMIT, LIMIT - 0.008, LIMIT + 0.008))
    ]
    assert widths[1] > 2 * widths[0]


def test_what_is_no_survival_of_a_hole_is_told():
    table = table_of(sizes=[256])
    lattice = table | {"start": np.full(len(table["seed"]), "hexagonal")}
    assert any(
        "where one forms" in n for n in finite_size_scaling(lattice, criteria=["hole"])[0].notes
    )
    with pytest.raises(InputError, match="differ in diffusion"):
        finite_size_scaling(table | {"diffusion": table["seed"] % 2 * 1e-4}, limit=LIMIT)
    with pytest.raises(InputError, match="must be a finite number"):
        finite_size_scaling(table, limit=(3.0, 3.1, 3.2))


@pytest.mark.parametrize(
    ("seeds", "values", "trials"),
    [
        pytest.param(8, 9, 40, marks=pytest.mark.thorough),
        *(
            pytest.param(*design, 300, marks=pytest.mark.slow)
            for design in [(4, 5), (4, 9), (8, 9), (16, 5)]
        ),
    ],
)
def test_intervals_cover_the_truth_at_their_stated_rate(seeds, values, trials):
    found = [hole_of(table_of(seeds=seeds, values=values, rng=at), at) for at in range(trials)]
    pairs = {
        "sizes": [(at.boundary, survival(n)) for one in found for n, at in one.sizes.items()],
        "limit": [(one.infinite.limit, LIMIT) for one in found],
        "exponent": [(one.anchored_exponent, 1 / 3) for one in found],
    }
    for name, each in pairs.items():
        held = [not one.excludes(truth) for one, truth in each if np.isfinite(one.width)]
        width = np.nanmedian([one.width for one, _ in each])
        print(f"{seeds} seeds, {values} values, {name}: {np.mean(held):.3f}, width {width:.2g}")
        assert len(held) > 0.9 * len(each)
        assert np.mean(held) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)
