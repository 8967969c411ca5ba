"""A common step: all particles take it, and those that fail take its halves, again and again."""

from collections.abc import Sequence
from dataclasses import dataclass

from parsim.arrays import Integers
from parsim.dynamics.adaptive.control import SKIN, ControllerState, cheapest_recurrence, rates_in
from parsim.dynamics.adaptive.scheme import AdaptiveScheme, Span
from parsim.dynamics.adaptive.stepper import Selection, Stepper
from parsim.dynamics.laws import check_functions, search_radius
from parsim.errors import InstabilityError
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.step_error import HISTOGRAM, Extents
from parsim.kernels.columns import DRIFT, HISTORY
from parsim.parallel.team import Team
from parsim.physics.model import core_range

# Crawling steps in a row that make a run hopeless. Parting the closest pair takes a few hundred.
_PATIENCE = 2000


class LeftHalo(Exception):  # noqa: N818
    """A particle has passed the displacement limit. The step has changed nothing."""


class TooDeep(Exception):  # noqa: N818
    """The step would keep the run from answering for too long. It has changed nothing."""


@dataclass
class CommonStep:
    team: Team
    scheme: AdaptiveScheme
    state: ControllerState
    stepper: Stepper
    span: Span
    most_local_steps: float
    local_steps: int = 0
    limited: int = 0  # moves that failed in the shortest step there is
    strays: int = 0  # that ended past half the displacement limit

    def take(self) -> Integers:
        """Move the path and the state on. Returns the statistics of the trial that all took."""
        state, far_law = self.state, self.scheme.far_law
        self._extents = Extents(
            skin=SKIN * state.list_radius,
            displacement_limit=state.displacement_limit,
            widest_rim=self.stepper.widest_rim,
            far_reach=search_radius(far_law) if far_law else 0.0,
        )
        everyone, span = self.stepper.everyone, self.span
        statistics = self._cover(everyone, span, state.last_length, state.rates, 0)
        statistics[counts.PAST_HALF] = self.strays
        state.rates = rates_in(statistics[HISTOGRAM:], span.length)
        state.time, state.last_length = span.time + span.length, span.length
        return statistics

    def _cover(
        self, selection: Selection, span: Span, last: float, rates: Sequence[float], depth: int
    ) -> Integers:
        """``last`` is the length of the step before, and ``rates`` are those that it met."""
        stepper, state, began = self.stepper, self.state, self.span.time
        recurrence = cheapest_recurrence(rates, span.length)
        plan = self.scheme.plan(span, recurrence, last, depth, began)
        statistics = self.team.total(stepper.attempt(selection, plan, self._extents, began))
        check_functions(self.team, self.scheme.law, span.time)
        if statistics[counts.PAST_LIMIT]:
            raise LeftHalo
        self.strays += int(statistics[counts.PAST_HALF])
        state.near_sums += 0 if depth else len(recurrence.stages)
        failed = int(statistics[counts.FAILED])
        halves = failed > 0 and span.level > self.scheme.lowest_level(span.time)
        if halves or statistics[counts.DISTURBING]:
            stepper.spread_disturbances(selection, plan.step, began)
        if halves:
            state.rejections += 1
            inner = self._halve(selection, span, last, depth + 1)
        else:
            inner, self.limited = None, self.limited + failed
            self._check_progress(span)
        stepper.accept(selection, inner, depth)
        return statistics

    def _halve(self, selection: Selection, span: Span, last: float, depth: int) -> Selection:
        inner, histogram = self.stepper.select_marked(selection, depth)
        histogram = self.team.total(histogram)
        table, particles = self.stepper.table, inner.copies.particles
        drift, (first, second) = table[DRIFT : DRIFT + 2], span.halves()
        before = table[HISTORY].take(particles, axis=1) if depth == 1 else None
        self.local_steps += 2
        self.state.local_steps += 2
        self.state.local_moves += 2 * int(histogram.sum())
        try:
            if self.local_steps > self.most_local_steps:
                raise TooDeep
            statistics = self._cover(inner, first, last, rates_in(histogram, span.length), depth)
            early, rates = drift.take(particles, 1), rates_in(statistics[HISTOGRAM:], first.length)
            self._cover(inner, second, first.length, rates, depth)
        except (LeftHalo, TooDeep):
            if before is not None:
                table[HISTORY, particles] = before
            raise
        finally:
            inner.halo.close()
        # The next step compares itself with this whole one.
        share = first.length / span.length
        drift[:, particles] = early * share + drift.take(particles, 1) * (1 - share)
        return inner

    def _check_progress(self, span: Span) -> None:
        state, model = self.state, self.scheme.model
        state.crawling = state.crawling + 1 if span.length < self.scheme.crawl else 0
        if state.crawling <= _PATIENCE:
            return
        raise InstabilityError(
            f"The run cannot be followed past t = {span.time:.6g}: its last {_PATIENCE:,} steps "
            f"have had to be as short as {span.length:.1e}, so it would never end."
        )
