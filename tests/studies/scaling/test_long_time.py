"""The extrapolation in time, against constructed tables whose drift is known."""

import json
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import stats

from parsim.cli import parsim as cli
from parsim.studies.criteria import CRITERIA
from parsim.studies.rows import Rows
from parsim.studies.scaling import finite_size_scaling, plot_long_time
from parsim.studies.scaling.boundary import find_boundary
from parsim.studies.scaling.conditions import find_conditions
from parsim.studies.scaling.figures import save_figures
from parsim.studies.scaling.long_time import find_long_times

LIMIT = 3.15
TIMES = 80.0 * 2 ** np.arange(8)
# The boundary against time, and where it ends.
DRIFTS = {
    "power 1/2": (lambda t: LIMIT - 0.25 * (t / 80) ** -0.5, LIMIT),
    "power 1": (lambda t: LIMIT - 0.25 * (t / 80) ** -1.0, LIMIT),
    "exponential": (lambda t: LIMIT - 0.25 * np.exp(-t / 1500), LIMIT),
    "none": (lambda t: LIMIT + 0 * t, LIMIT),
    "logarithm": (lambda t: 2.9 + 0.04 * np.log(t / 80), np.inf),
    "transient and logarithm": (lambda t: 3.1 - 16 / t + 0.015 * np.log(t / 80), np.inf),
}


def table_of(law, times=TIMES, sizes=(1024,), seeds=4, noise=1e-4, rng=0, start="random", shift=0):
    """A run's boundary scatters by ``noise`` at N = 1,024, and half of that variance lasts.

    The boundary at size N lies ``shift``/√N above the law.
    """
    random, rows = np.random.default_rng(rng), []
    for size in sizes:
        for seed in range(seeds):
            scatter = random.normal() + random.normal(size=len(times))
            places = law(np.array(times, float)) + shift / size**0.5
            places += scatter * noise * np.sqrt(512 / size)
            rows += [
                (u, size, seed, float(time), start, 1 - 0.1 * (u - place))
                for time, place in zip(times, places, strict=True)
                for u in (2.0, 4.0)
            ]
    names = ("u_op", "particles", "seed", "time", "start", "order_parameter")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def long_time(table, at=-1):
    return finite_size_scaling(table, criteria=["threshold"])[at].long_time["threshold"]


@pytest.mark.parametrize("name", ["power 1/2", "power 1", "exponential", "none"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_known_limit_is_recovered_from_either_side(name, sign):
    found = long_time(table_of(lambda t: LIMIT + sign * (DRIFTS[name][0](t) - LIMIT))).sizes[1024]
    assert found.verdict == ("steady" if name == "none" else "converges")
    assert found.direction == (0 if name == "none" else sign)
    assert found.limit.low < LIMIT < found.limit.high
    assert found.limit.width < 0.003


def test_the_exponent_is_given_only_for_a_power():
    power, exponential = (
        long_time(table_of(DRIFTS[name][0])).sizes[1024] for name in ("power 1/2", "exponential")
    )
    assert power.exponent.value == pytest.approx(0.5, abs=0.005)
    assert not exponential.exponent.known


@pytest.mark.parametrize(
    ("law", "options", "verdict"),
    [
        (DRIFTS["logarithm"][0], {}, "slow"),
        (DRIFTS["transient and logarithm"][0], {"noise": 0.003}, "slow"),
        (lambda t: 2.9 + 1e-5 * t, {}, "slow"),
        (lambda t: LIMIT - 0.3 * (t / 80) ** -0.1, {}, "slow"),
        (DRIFTS["power 1"][0], {"times": [80, 640, 5120]}, "few_times"),
        (DRIFTS["power 1"][0], {"times": [80, 100, 120, 140, 160]}, "few_times"),
    ],
    ids=["logarithm", "after a transient", "linear", "tiny power", "three times", "short span"],
)
def test_without_support_for_a_limit_the_last_value_is_a_bound(law, options, verdict):
    result = long_time(table_of(law, **options))
    found = result.sizes[1024]
    assert (found.verdict, found.direction, found.limit.known) == (verdict, 1, False)
    assert found.last.value == pytest.approx(law(found.times[-1]), abs=0.005)
    assert found.bounds == (found.last.low, np.inf)
    assert "at least" in str(result) and f"No limit at N = 1024: {found.reason}" in str(result)


def test_a_drift_that_has_turned_round_is_bounded_by_its_latest_direction():
    found = long_time(table_of(lambda t: 3.1 - 0.01 * np.log(t / 2560) ** 2)).sizes[1024]
    assert found.bounds == (-np.inf, found.last.high)


@pytest.mark.parametrize(
    ("options", "verdict"), [({"noise": 0.05}, "noisy"), ({"seeds": 1}, "no_interval")]
)
def test_a_drift_that_cannot_be_seen_is_not_called_absent(options, verdict):
    found = long_time(table_of(DRIFTS["none"][0], **options)).sizes[1024]
    assert (found.verdict, found.bounds, str(found)) == (verdict, (-np.inf, np.inf), "not known")


def test_seeds_that_agree_exactly_show_no_drift():
    found = long_time(table_of(DRIFTS["none"][0], noise=0)).sizes[1024]
    assert found.limit == pytest.approx([LIMIT] * 3)


def test_the_drift_has_the_interval_of_a_paired_test():
    table = table_of(lambda t: 3 + 0 * t, times=[10, 100], noise=0)
    steps = np.array([0.011, 0.02, 0.004, 0.016])
    table["order_parameter"] += 0.1 * (
        table["seed"] / 10 + steps[table["seed"]] * (table["time"] > 10)
    )
    expected = stats.ttest_1samp(steps, 0).confidence_interval()
    assert long_time(table).sizes[1024].drift[1:] == pytest.approx(expected, abs=0.001)


def test_times_with_other_seeds_have_the_interval_of_an_unpaired_test():
    early, late = (
        table_of(lambda t: 3 + 0 * t, [time], seeds=seeds, noise=0.01, rng=time)
        for time, seeds in ((10, 40), (100, 5))
    )
    late["seed"] += 100
    errors = [stats.sem(10 * one["order_parameter"][::2]) for one in (early, late)]
    expected = 2 * stats.t.ppf(0.975, 4) * np.hypot(*errors)
    assert long_time(joined(early, late)).sizes[1024].drift.width == pytest.approx(
        expected, rel=0.1
    )


def test_a_limit_is_withdrawn_when_a_longer_run_leaves_the_range():
    table = joined(table_of(DRIFTS["power 1"][0]), table_of(lambda t: 5 + 0 * t, [1e5]))
    assert long_time(table).sizes[1024].verdict == "contradicted"


def test_sizes_with_different_times_give_the_limit_of_infinite_size_and_time():
    law = DRIFTS["power 1/2"][0]
    parts = [(1024, TIMES), (4096, TIMES[:-1]), (16384, TIMES[1:4])]
    found = long_time(joined(*(table_of(law, t, [n], rng=n, shift=1.6) for n, t in parts)))
    assert found.sizes[1024].limit.value == pytest.approx(LIMIT + 0.05, abs=0.001)
    assert found.sizes[4096].limit.value == pytest.approx(LIMIT + 0.025, abs=0.001)
    assert found.sizes[16384].verdict == "few_times"
    # The last time has two sizes, so its limit spans a shift like 1/√N and one like 1/N.
    assert found.infinite.times == TIMES[:-1].tolist()
    low, high = found.infinite.limit[1:]
    assert low < LIMIT < high < LIMIT + 0.05


def test_infinite_size_has_no_limit_while_a_longer_run_drifts_on():
    def law(t):
        return LIMIT + 0.04 * np.log(np.maximum(t / 640, 1))

    found = long_time(joined(table_of(law), table_of(law, TIMES[:4], [4096], rng=1)))
    assert found.sizes[4096].verdict == "steady"
    assert found.infinite.verdict == "contradicted"


def two_starts(upper):
    return joined(
        table_of(DRIFTS["logarithm"][0], sizes=[1024, 4096]),
        table_of(upper, TIMES[:5], [1020, 4092], start="hexagonal", rng=1),
    )


def test_two_starts_that_close_in_bracket_the_boundary():
    table = two_starts(lambda t: 3.24 - 0.01 * np.log2(t / 80))
    found = long_time(table, 0)
    assert [bracket.particles for bracket in found.brackets] == [1024, 4096, None]
    assert long_time(table).brackets == found.brackets
    for bracket in found.brackets:
        assert (bracket.low, bracket.high) == pytest.approx(
            (2.9 + 0.04 * np.log(128), 3.2), abs=1e-3
        )
        assert [bracket.below, bracket.above] == bracket.closing == ["random", "hexagonal"]
    assert "Bracket at N = infinite: 3.094 to 3.200" in str(found)


def test_a_bracket_says_when_only_one_start_moves():
    assert 'Only "random" is seen to drift' in str(long_time(two_starts(lambda t: 3.2 + 0 * t)))


@pytest.mark.parametrize(
    "upper", [lambda t: 3.2 + 0.01 * np.log(t), lambda t: 3 - 0.01 * np.log(t)]
)
def test_starts_that_drift_alike_or_have_passed_each_other_bracket_nothing(upper):
    assert long_time(two_starts(upper)).brackets == []


def test_one_time_has_no_long_time():
    table = table_of(DRIFTS["none"][0])
    assert finite_size_scaling(table, only={"time": 80})[0].long_time == {}


def test_the_command_gives_limits_and_bounds_as_text_and_json(tmp_path):
    table = joined(table_of(DRIFTS["power 1"][0]), table_of(DRIFTS["logarithm"][0], sizes=[4096]))
    rows = [table, *zip(*table.values(), strict=True)]
    (tmp_path / "t.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    arguments = ["scaling", str(tmp_path / "t.csv"), "--criterion", "threshold"]
    printed = json.loads(CliRunner().invoke(cli, [*arguments, "--json"]).stdout)
    assert (printed["parsim_scaling_format"], len(printed["conditions"])) == (1, len(TIMES))
    ((converging, drifting),) = (found["sizes"] for found in printed["long_time"])
    assert converging["limit"]["value"] == pytest.approx(LIMIT, abs=1e-3)
    assert drifting["limit"]["value"] is None
    assert drifting["bounds"] == {"low": pytest.approx(3.094, abs=1e-3), "high": None}
    text = CliRunner().invoke(cli, arguments).stdout
    assert text.count("at long times") == 1 and "as slow as a logarithm" in text


def test_the_picture_has_a_limit_as_a_point_and_a_bound_as_an_arrow():
    table = joined(table_of(DRIFTS["power 1"][0]), table_of(DRIFTS["logarithm"][0], sizes=[4096]))
    axes = Figure().subplots()
    assert list(plot_long_time(finite_size_scaling(table, criteria=["threshold"]), axes)) == [axes]
    line, limit, *_ = (bars.lines[0].get_xydata() for bars in axes.containers)
    assert line == pytest.approx(np.column_stack([TIMES, DRIFTS["power 1"][0](TIMES)]), abs=1e-3)
    assert limit[0, 0] > TIMES[-1] and limit[0, 1] == pytest.approx(LIMIT, abs=1e-3)
    arrow = axes.texts[0]
    assert arrow.xy[1] == pytest.approx(3.094, abs=1e-3) and arrow.xyann[1] > 0


@pytest.mark.thorough
def test_the_command_draws_two_starts_in_one_picture(tmp_path):
    results = finite_size_scaling(two_starts(lambda t: 3.2 + 0 * t), criteria=["threshold"])
    assert next(save_figures(results, tmp_path, tmp_path)) == tmp_path / "long_time_1.png"
    (band,) = plot_long_time(results, Figure())[0].patches
    assert band.get_bbox().intervaly == pytest.approx([3.094, 3.2], abs=1e-3)


def approaches(law, trials, **options):
    """Each trial has its own table and its own resampling."""
    for trial in range(trials):
        conditions = find_conditions(Rows.of(table_of(law, rng=trial, **options)), "u_op", ())
        random = np.random.default_rng(10**6 + trial)
        boundaries = [find_boundary(one, CRITERIA["threshold"], random) for one in conditions]
        found = find_long_times(conditions, boundaries, lambda _, random=random: random)[0]
        yield found.infinite or found.sizes[1024]


CASES = {
    "4 seeds": {"noise": 0.001},
    "4 noisy seeds": {"noise": 0.005},
    "2 seeds": {"noise": 0.001, "seeds": 2},
    "infinite N": {"noise": 0.001, "sizes": (1024, 4096), "shift": 0.5},
}


@pytest.mark.parametrize("name", DRIFTS)
@pytest.mark.parametrize(
    ("case", "trials"),
    [
        pytest.param("4 seeds", 25, marks=pytest.mark.slow),
        *(pytest.param(case, 200, marks=pytest.mark.slow) for case in CASES),
    ],
)
def test_limits_and_bounds_hold_the_truth_at_their_stated_rate(name, case, trials):
    law, truth = DRIFTS[name]
    found = list(approaches(law, trials, **CASES[case]))
    holds = np.array([one.bounds[0] <= truth <= one.bounds[1] for one in found])
    limits = np.array([one.limit.known for one in found])
    print(
        f"\n{case}, {name}: right in {holds.mean():.3f}; {limits.sum()} limits, of which "
        f"{holds[limits].sum()} hold; {dict(Counter(one.verdict for one in found))}"
    )
    # Three standard deviations of the binomial count.
    assert holds.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)
    if case == "4 seeds" and np.isfinite(truth):
        assert limits.mean() > 0.5
