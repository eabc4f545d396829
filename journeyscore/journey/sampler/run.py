"""Run several chains until their diagnostics pass, or a limit is reached."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from journeyscore.arrays import Ints
from journeyscore.errors import TrainingError
from journeyscore.journey.choices import Choices
from journeyscore.journey.draws import Draws
from journeyscore.journey.query import QueryLayout
from journeyscore.journey.sampler.alignment import aligned_draws
from journeyscore.journey.sampler.chain import Chain, adapt, agree_on_contexts, init, update
from journeyscore.journey.sampler.diagnostics import DECIDING, diagnose, summarise
from journeyscore.journey.sampler.latents import Design, make_design
from journeyscore.journey.sampler.options import SamplerOptions
from journeyscore.journey.sampler.priors import default_priors
from journeyscore.journey.sampler.record import Record, stack_traces
from journeyscore.journey.sampler.start import pooled_fit
from journeyscore.journey.sampler.state import Mapper, Problem, State, join, make_problem

Progress = Callable[[str, float], None]

_BLOCK, _CHECK_EVERY = 10, 100  # sweeps between looks at the clock, and at the diagnostics
_WARM_UP_TIME_SHARE = 0.4
_SEARCH_SHARE = 0.6  # of warm-up, in which each chain looks for contexts; the rest lets them part again


@dataclass(frozen=True)
class SamplerResult:
    draws: Draws
    diagnostics: dict[str, Any]  # ready for JSON
    summary: dict[
        str, dict[str, Any]
    ]  # {quantity: {"mean", "sd"}} over every sweep after warm-up; ready for JSON


def sample_posterior(
    choices: Choices,
    *,
    customer_start: Ints,
    stages: int,
    layout: QueryLayout,
    options: SamplerOptions,
    progress: Progress | None = None,
) -> SamplerResult:
    """Fit the journey model. Customer i owns journeys `customer_start[i]` to `customer_start[i + 1] − 1`.

    `progress` is called on the caller's thread with the phase and the share of the limit used so far.
    """
    _check(choices, customer_start, stages, layout)
    priors = default_priors(stages=stages, attributes=choices.x.shape[1])
    threads = options.threads or _usable_cores()
    # Chains take the first threads; shards are spread only over more than that. BLAS threads would reorder sums.
    with (
        threadpool_limits(limits=1, user_api="blas"),
        _mapper(min(threads, options.chains)) as map_chains,
        _mapper(threads if threads > options.chains else 1) as map_shards,
    ):
        problem = make_problem(choices, customer_start, layout=layout, priors=priors, mapper=map_shards)
        return _Run(problem, options, map_chains, progress or (lambda phase, share: None)).result()


class _Run:
    """The chains advance in step, a block of sweeps at a time."""

    def __init__(
        self, problem: Problem, options: SamplerOptions, map_chains: Mapper, progress: Progress
    ) -> None:
        self.problem, self.options, self.map_chains, self.progress = problem, options, map_chains, progress
        self.started = time.monotonic()
        rows = len(problem.choices.x)
        self.limit, self.warm_up = options.sweep_limit(rows), options.warm_up(rows)
        self.streams = np.random.default_rng(options.seed).spawn(options.chains)
        self.records = [Record(options.kept_draws) for _ in self.streams]

        progress("starting", 0.0)
        self.design = None if options.integrated_moves else _design(problem)
        pooled = pooled_fit(problem, options.context_limit(len(problem.customer)))
        self.chains: list[Chain] = list(map_chains(lambda rng: init(problem, pooled, rng), self.streams))

    @property
    def sweeps(self) -> int:
        return self.chains[0].sweeps

    def result(self) -> SamplerResult:
        self._warm_until(_SEARCH_SHARE, merging=True)
        self.chains = agree_on_contexts(self.problem, self.chains)
        self._warm_until(1.0, merging=False)
        self.warm_up, warmed = self.sweeps, time.monotonic()
        reason = None
        while reason is None:
            self._advance("sampling", self._sample, min(_BLOCK, self.limit - self.sweeps))
            reason = self._stop_reason()
        sampling_seconds = time.monotonic() - warmed

        traces = stack_traces(self.records)
        draws = aligned_draws(self._kept_states())
        rates = {name: [record.rates[name] for record in self.records] for name in self.records[0].rates}
        diagnostics = diagnose(traces, self.options) | {
            "stop_reason": reason,
            "chains": self.options.chains,
            "sweeps": self.sweeps,
            "warm_up_sweeps": self.warm_up,
            "seconds": time.monotonic() - self.started,
            "sampling_seconds": sampling_seconds,
            "acceptance": {name: float(np.mean(values)) for name, values in rates.items()},
            "step_sizes": {name: step for name, step in self.chains[0].steps.items() if name in rates},
        }
        self.progress("sampling", 1.0)
        return SamplerResult(draws, diagnostics, summarise(traces))

    def _advance(self, phase: str, sweep: Callable[[int], None], sweeps: int) -> None:
        def block(index: int) -> None:
            for _ in range(sweeps):
                sweep(index)

        list(self.map_chains(block, range(len(self.chains))))
        self.progress(phase, min(max(self.sweeps / self.limit, self._time_used()), 1.0))

    def _warm_until(self, share: float, *, merging: bool) -> None:
        def sweep(index: int) -> None:
            chain = update(self.problem, self.chains[index], self.design, self.streams[index])
            self.chains[index] = adapt(self.problem, chain, self.streams[index], merging=merging)

        last = int(share * self.warm_up)
        while self.sweeps < last:  # one block however short time is, or the start's contexts stay unmerged
            self._advance("warming up", sweep, min(_BLOCK, last - self.sweeps))
            if self._time_used() >= share * _WARM_UP_TIME_SHARE:
                break

    def _sample(self, index: int) -> None:
        self.chains[index] = update(self.problem, self.chains[index], self.design, self.streams[index])
        self.records[index].add(self.chains[index])

    def _time_used(self) -> float:
        return (time.monotonic() - self.started) / (self.options.max_seconds or np.inf)

    def _stop_reason(self) -> str | None:
        if self.records[0].length % _CHECK_EVERY == 0:
            traces = stack_traces(self.records)
            if diagnose({name: traces[name] for name in DECIDING}, self.options)["converged"]:
                return "converged"
        if self.sweeps >= self.limit:
            return "max_sweeps"
        return "max_seconds" if self._time_used() >= 1 else None

    def _kept_states(self) -> list[State]:
        """Evenly spaced, and fewer than asked for only if the run was that short. The chains take turns."""
        wanted, chains = self.options.kept_draws, len(self.records)
        available = len(self.records[0].states)
        count = min(wanted, chains * available)
        places = np.linspace(available - 1, 0, -(-count // chains)).round().astype(int)
        return [record.states[place] for place in places for record in self.records][:count]


def _design(problem: Problem) -> Design:
    size = len(problem.priors.base_mean_variance)
    return Design(*join(problem.each(lambda shard: make_design(shard.choices, size))))


@contextmanager
def _mapper(threads: int) -> Iterator[Mapper]:
    if threads == 1:
        yield map
    else:
        with ThreadPoolExecutor(threads, thread_name_prefix="sampler") as pool:
            yield pool.map


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check(choices: Choices, customer_start: Ints, stages: int, layout: QueryLayout) -> None:
    journeys = len(choices.set_start) - 1
    if journeys == 0:
        raise TrainingError("there are no journeys to train on")
    if customer_start[0] != 0 or customer_start[-1] != journeys or (np.diff(customer_start) < 1).any():
        raise TrainingError(f"customer_start must rise from 0 to {journeys}, the number of journeys")
    if choices.query.shape[1] != layout.width:
        raise TrainingError(
            f"the queries have {choices.query.shape[1]} columns, but their layout {layout.width}"
        )
    if max(choices.intercept.max(initial=0), choices.search.max(initial=0)) > 2 * stages:
        raise TrainingError(f"some pages belong to a stage beyond the {stages} given")
    for name in ("x", "log_rank", "filter_controls", "query"):
        if not np.isfinite(getattr(choices, name).sum(dtype=np.float64)):
            raise TrainingError(f"{name} holds a value that is not finite")
