"""The fits against synthetic tables, whose boundary and exponents are known."""

import numpy as np
import pytest
from scipy import stats

from parsim.studies.criteria import CRITERIA, Curve, crossing, peak
from parsim.studies.rows import Rows
from parsim.studies.scaling import finite_size_scaling
from parsim.studies.scaling.boundary import find_boundary
from parsim.studies.scaling.conditions import find_conditions
from parsim.studies.scaling.sharpness import find_sharpness

LIMIT, THETA, SHIFT = 3.0, 0.6, -2.0
SIZES = (256, 1024, 4096, 16384)


@pytest.fixture
def quick_collapse(monkeypatch):
    monkeypatch.setattr("parsim.studies.scaling.sharpness.COLLAPSE_RESAMPLES", 25)


def table_of(law, values, sizes=SIZES, seeds=6, noise=0.02, rng=0, **settings):
    """Half of the noise's variance is shared by all the runs of a seed, as with a common start."""
    random, rows = np.random.default_rng(rng), []
    for size in sizes:
        grid = values(size) if callable(values) else np.asarray(values)
        for seed in range(seeds):
            scatter = (random.normal() + random.normal(size=len(grid))) * noise / np.sqrt(2 * size)
            rows += [
                (u, size, seed, y) for u, y in zip(grid, law(grid, size) + scatter, strict=True)
            ]
    names = ("u_op", "particles", "seed", "order_parameter")
    table = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return table | {name: np.full(len(rows), value) for name, value in settings.items()}


def scaling_law(u, size, theta=THETA, b=0.0):
    """Crosses 1, and is steepest, at LIMIT + SHIFT N^-theta."""
    return 1 - 0.1 * size**-b * np.tanh((u - LIMIT) * size**theta - SHIFT)


def window(size, theta=THETA):
    return LIMIT + (SHIFT + np.linspace(-1.9, 2.1, 13)) * size**-theta


def boundary_of(table, name="threshold", rng=0):
    (condition,) = find_conditions(Rows.of(table), "u_op", ())
    return find_boundary(condition, CRITERIA[name], np.random.default_rng(rng))


def sharpness_of(table, rng=0):
    (condition,) = find_conditions(Rows.of(table), "u_op", ())
    curves = condition.curves("order_parameter")
    return find_sharpness("order_parameter", curves, np.random.default_rng(rng))


def notes_of(table, **options):
    results = finite_size_scaling(table, **{"criteria": ["threshold"], **options})
    return "\n".join(note for result in results for note in result.notes)


def test_crossing_and_peak_are_exact_for_a_line_and_a_parabola():
    x = np.array([0.0, 0.3, 1.0, 1.2, 2.5])
    assert crossing(x, np.array([0.7 - x, 1.1 - x])) == pytest.approx([0.7, 1.1])
    assert crossing(x, np.array([x - 1.0])) == pytest.approx([1.0])
    assert peak(x, np.array([-((x - 0.9) ** 2)])) == pytest.approx([0.9])
    assert np.isnan([*crossing(x, np.array([x + 1, -x - 1])), *peak(x, np.array([x, -x]))]).all()


def test_a_crossing_at_an_inflection_is_found_far_closer_than_by_a_straight_line():
    x = np.linspace(-1.9, 2.1, 13)
    straight = np.interp(0, np.tanh(x), x)
    assert abs(crossing(x, np.tanh([x]))[0]) < abs(straight) / 10


def test_a_stray_crossing_on_the_plateau_is_passed_over():
    heights = np.array([[0.02, -0.001, 0.02, 0.01, -0.01, -0.2]])
    assert 3 < crossing(np.arange(6.0), heights)[0] < 4


def test_moments_agree_with_scipy_also_where_seeds_are_missing():
    samples = np.random.default_rng(1).gamma(2, size=(3, 9)) + 1e4
    samples[1, :3] = np.nan
    rows, seeds = np.indices(samples.shape).reshape(2, -1)
    curve = Curve.of(rows.astype(float), seeds, samples.ravel())
    kurtosis = stats.kurtosis(samples, axis=1, fisher=False, nan_policy="omit")
    assert curve.mean()[0] == pytest.approx(np.nanmean(samples, axis=1), rel=1e-14)
    assert curve.variance()[0] == pytest.approx(np.nanvar(samples, axis=1, ddof=1))
    assert curve.binder()[0] == pytest.approx(1 - kurtosis / 3)


def test_two_sharp_peaks_give_binder_two_thirds_and_their_variance_times_size():
    table = table_of(lambda u, size: 0 * u, [1.0, 2.0], sizes=[100], seeds=4, noise=0)
    table["order_parameter"] = np.where(table["seed"] % 2, 1.1, 0.9)
    moments = finite_size_scaling(table)[0].sharpness.sizes[100]
    assert moments.binder == pytest.approx([2 / 3, 2 / 3])
    assert moments.susceptibility == pytest.approx(2 * [100 * 4 * 0.1**2 / 3])


def test_interval_on_a_straight_curve_is_students():
    offsets = np.array([0.011, -0.02, 0.004, 0.016])
    table = table_of(lambda u, size: 4 - u, [2.0, 4.0], sizes=[64], seeds=4, noise=0)
    table["order_parameter"] += offsets[table["seed"]]
    expected = stats.ttest_1samp(3 + offsets, 0).confidence_interval()
    found = boundary_of(table).sizes[64].boundary
    assert found.value == pytest.approx(3 + offsets.mean())
    assert found.width == pytest.approx(expected.high - expected.low, rel=0.1)


@pytest.mark.parametrize("criterion", ["threshold", "steepest"])
@pytest.mark.parametrize("theta", [0.4, 1.0])
def test_fit_recovers_the_boundary_and_the_exponent(criterion, theta):
    table = table_of(
        lambda u, size: scaling_law(u, size, theta), lambda size: window(size, theta), noise=0.002
    )
    fit = boundary_of(table, criterion).infinite
    assert fit.exponent.value == pytest.approx(theta, abs=0.03)
    assert fit.limit.value == pytest.approx(LIMIT, abs=0.1 * abs(SHIFT) * SIZES[-1] ** -theta)
    assert not fit.misfit


def test_susceptibility_peaks_where_the_seeds_scatter_most():
    table = table_of(lambda u, size: 0 * u, np.linspace(2, 4, 11), sizes=[64], seeds=4, noise=0)
    table["order_parameter"] = (table["seed"] - 1.5) * np.sqrt(2 - (table["u_op"] - 3.13) ** 2)
    assert boundary_of(table, "susceptibility").sizes[64].boundary.value == pytest.approx(3.13)


def test_collapse_recovers_the_boundary_and_both_exponents(quick_collapse):
    table = table_of(lambda u, size: scaling_law(u, size, b=0.125), window, noise=0.005)
    sharpness = sharpness_of(table)
    fit = sharpness.collapse
    assert fit.boundary.value == pytest.approx(LIMIT, abs=1e-4)
    assert (fit.exponent.value, fit.height_exponent.value) == pytest.approx(
        (THETA, 0.125), abs=0.01
    )
    assert fit.fixes_exponent and fit.misfit < 2
    assert sharpness.slope_growth.value == pytest.approx(THETA - 0.125, abs=0.02)


def covered(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


@pytest.mark.parametrize(
    ("seeds", "trials"),
    [
        (4, 30),
        pytest.param(3, 150, marks=pytest.mark.slow),
        *(pytest.param(seeds, 500, marks=pytest.mark.slow) for seeds in (4, 8)),
    ],
)
def test_intervals_cover_the_truth_at_their_stated_rate(seeds, trials):
    found = [
        boundary_of(
            table_of(scaling_law, window, seeds=seeds, noise=0.05, rng=trial), rng=trial + 10**6
        )
        for trial in range(trials)
    ]
    truths = {size: LIMIT + SHIFT * size**-THETA for size in SIZES}
    at_size = np.mean([covered([f.sizes[n].boundary for f in found], truths[n]) for n in SIZES])
    limit = covered([f.infinite.limit for f in found], LIMIT)
    exponent = covered([f.infinite.exponent for f in found], THETA)
    print(f"{seeds} seeds: each size {at_size:.3f}, limit {limit:.3f}, exponent {exponent:.3f}")
    # Three standard deviations of the binomial count.
    slack = 3 * np.sqrt(0.95 * 0.05 / trials)
    assert at_size == pytest.approx(0.95, abs=slack / np.sqrt(len(SIZES)))
    # A sum of Student's variables errs on the safe side, as in the Behrens–Fisher problem.
    assert min(limit, exponent) > 0.95 - slack
    errors = np.array([f.infinite.limit.value - LIMIT for f in found])
    typical_width = np.median([f.infinite.limit.width for f in found])
    assert typical_width < 2 * stats.t.ppf(0.975, seeds - 1) * 1.5 * errors.std()


@pytest.mark.slow
def test_collapse_intervals_cover_the_truth():
    tables = (table_of(scaling_law, window, seeds=4, noise=0.1, rng=trial) for trial in range(50))
    fits = [sharpness_of(table, rng=10**6 + n).collapse for n, table in enumerate(tables)]
    rates = covered([f.boundary for f in fits], LIMIT), covered([f.exponent for f in fits], THETA)
    print(f"collapse: boundary {rates[0]:.3f}, exponent {rates[1]:.3f}")
    assert min(rates) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 50)


def test_it_says_when_the_data_do_not_bracket_the_boundary():
    table = table_of(lambda u, size: 0.98 - 0.01 * u, [1.0, 2.0, 3.0], sizes=SIZES[:2])
    assert "do not bracket the boundary at N = 256, 1024" in notes_of(table)
    assert boundary_of(table).infinite is None


@pytest.mark.parametrize(
    ("level", "values", "settings", "advice"),
    [
        (0.98, [0.0, 0.2, 0.4], {}, "u_op cannot be lower. Run longer"),
        # The lattice at this density is stable up to 0.39.
        (0.98, [0.05, 0.2, 0.4], {"density": 0.25}, "has not ordered yet. Run longer"),
        (0.98, [4.0, 5.0, 6.0], {"density": 1.0}, "Add values of u_op below 4."),
        (1.07, [0.0, 1.0, 2.0], {"density": 1.0}, "Add values of u_op above 2."),
    ],
)
def test_advice_points_to_where_the_boundary_can_be(level, values, settings, advice):
    assert advice in notes_of(table_of(lambda u, size: level + 0 * u, values, [256], **settings))


def test_advice_names_only_criteria_that_find_a_boundary():
    table = table_of(lambda u, size: 0.8 - 0.1 * np.tanh(5 * (u - 1)), np.arange(9) / 4, [256])
    table["relative_void"] = np.full(len(table["seed"]), 0.7)
    assert "Run longer, or use the criterion steepest." in notes_of(table)


def test_variance_of_one_seed_asks_for_seeds():
    table = table_of(scaling_law, window, [256], seeds=1)
    assert "needs several seeds" in notes_of(table, criteria=["susceptibility"])


def test_no_interval_reaches_below_zero():
    def law(u, size):
        return 1 - 0.1 * (u - (-0.05 + 4 / size**0.5))

    table = table_of(law, [0.0, 0.5, 1.0], SIZES[:2], seeds=2, noise=0.05)
    found = boundary_of(table)
    lows = [at.boundary.low for at in found.sizes.values()]
    lows += [one.low for one in (found.infinite.limit, *found.infinite.assumed.values())]
    assert np.nanmin(lows) == 0


def test_it_says_when_the_boundary_drifts_and_by_how_much():
    late, early = (
        table_of(lambda u, size, at=at: 1 - 0.1 * (u - at), [2.5, 3.5], [256], noise=0, time=time)
        for at, time in ((3.0, 80.0), (2.9, 40.0))
    )
    late["order_parameter"] += 1e-3 * (late["seed"] - 2.5)
    early["order_parameter"] += 1.1e-3 * (early["seed"] - 2.5)
    table = {name: np.concatenate([late[name], early[name]]) for name in late}
    (result,) = finite_size_scaling(table, criteria=["threshold"], only={"time": 80})
    assert result.boundaries["threshold"].sizes[256].drift.value == pytest.approx(0.1)
    assert "still drifting in time at N = 256" in "".join(result.notes)
    assert "whether the boundary drifts is not known" in notes_of(late)
    steady = late | {
        "halfway_order_parameter": late["order_parameter"] + 1e-4 * (late["seed"] - 2.5)
    }
    assert "drift" not in notes_of(steady)


def test_curves_that_ignore_the_size_fix_no_exponent_and_show_no_jump(quick_collapse):
    table = table_of(lambda u, size: 1 - 0.1 * np.tanh(u - 3), np.linspace(2, 4, 8), SIZES[:3])
    (result,) = finite_size_scaling(table, criteria=["threshold"])
    fit, notes = result.boundaries["threshold"].infinite, "".join(result.notes)
    assert fit.limit.low < 3 < fit.limit.high and not fit.exponent.known
    for phrase in ("cannot fix the exponent", "collapse cannot fix", "no sign of a jump"):
        assert phrase in notes


@pytest.mark.parametrize(("theta", "verdict"), [(1.0, "a discontinuous"), (0.5, "a continuous")])
def test_it_tells_a_jump_from_a_continuous_transition(theta, verdict):
    table = table_of(lambda u, n: scaling_law(u, n, theta), lambda n: window(n, theta), SIZES[:2])
    assert f"as at {verdict} transition" in notes_of(table)


def test_a_jump_within_one_gap_is_called_unresolved():
    table = table_of(lambda u, size: np.where(u < 3, 1.05, 0.8), np.linspace(2, 4, 6), SIZES[:2])
    assert "cannot tell a jump from a steep slope" in notes_of(table)


def test_a_level_crossed_within_a_step_is_no_surer_than_the_gap():
    values = np.linspace(2, 4, 6)
    step = table_of(lambda u, size: np.where(u < 3, 1.1, 0.9), values, [256])
    slope = table_of(lambda u, size: 1 - 0.1 * (u - 3), values, [256])
    _, low, high = boundary_of(step).sizes[256].boundary
    assert (low, high) == pytest.approx((2.8 + 0.025 * 0.4, 3.2 - 0.025 * 0.4), abs=0.01)
    assert boundary_of(slope).sizes[256].boundary.width < 0.1


@pytest.mark.parametrize(("seeds", "noisy"), [(4, True), (16, False)])
def test_it_says_when_the_seeds_are_too_few_for_higher_moments(seeds, noisy):
    table = table_of(scaling_law, window, [256], seeds)
    assert ("Binder cumulant are mostly noise" in notes_of(table)) == noisy


def test_sizes_that_follow_no_power_are_called_a_misfit():
    places = dict(zip(SIZES, (3.0, 3.2, 2.9, 3.1), strict=True))
    table = table_of(lambda u, size: 1 - 0.1 * (u - places[size]), [2.5, 3.5])
    assert "do not follow one power" in notes_of(table)


def test_one_seed_gives_a_value_without_an_interval():
    table = table_of(scaling_law, window, seeds=1, noise=0)
    assert boundary_of(table).sizes[256].boundary.value == pytest.approx(
        LIMIT + SHIFT * 256**-THETA, abs=1e-4
    )
    assert "one seed gives no interval" in notes_of(table)


def test_it_says_when_the_boundary_depends_on_the_start():
    tables = [
        table_of(lambda u, size, at=at: 1 - 0.1 * (u - at), [2.5, 3.5], sizes=[256], start=start)
        for at, start in ((3.0, "random"), (3.2, "hexagonal"))
    ]
    table = {name: np.concatenate([one[name] for one in tables]) for name in tables[0]}
    assert "depends on the start" in notes_of(table)


def test_a_shift_with_size_is_not_taken_for_hysteresis():
    tables = [
        table_of(lambda u, n: 1 - 0.1 * (u - 3 - 4 / n**0.5), [2.5, 3.5], sizes, start=start)
        for sizes, start in (([256, 4096], "random"), ([270], "hexagonal"))
    ]
    table = {name: np.concatenate([one[name] for one in tables]) for name in tables[0]}
    assert "depends on the start" not in notes_of(table)
