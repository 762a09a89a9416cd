"""The figures of "Over-the-Air Computation via Reconfigurable Intelligent Surface"."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

from ris_baselines import SlowSolverWarning, Solution, solve
from ris_experiments.figures.claims import (
    BETTER,
    MUCH,
    SIMILAR,
    Claim,
    Untestable,
    always,
    below,
    between,
    close,
    falls,
)
from ris_experiments.figures.model import Axis, Figure, Panel, Paper, Study
from ris_experiments.figures.quantities import Quantity
from ris_gym import Instance, System

PROX, SDR, DC, RANDOM, NO_RIS = "Mirror-Prox", "SDR", "DC", "Random phases", "No RIS"
LOOSE, EXACT = f"{PROX}, inner ε = 1e-5", "Exact convex steps"
DEFAULT, ORACLE, BEST_DIRECT = (
    f"{PROX}, default (ours)",
    "Oracle (ours)",
    f"{NO_RIS}, oracle (ours)",
)
DIRECT_START = f"{EXACT}, no-RIS start"
MSE, SECONDS = "MSE (dB)", "CPU time (s)"
M, N, K = "Number of antennas M", "Number of RIS elements N", "Number of devices K"
OTHER_CODE = "That is the time of the authors' code. Ours is compiled, with its own SDP solver."

_PRINTED = {"method": "sca-mirror-prox", "rule": "paper"}
METHODS = {
    PROX: _PRINTED,
    LOOSE: _PRINTED | {"inner_tolerance": 1e-5},
    EXACT: _PRINTED | {"convex_solver": "interior-point"},
    RANDOM: _PRINTED | {"surface": "random"},
    NO_RIS: _PRINTED | {"surface": "absent"},
    DEFAULT: "sca-mirror-prox",
    ORACLE: "oracle",
    BEST_DIRECT: "no-ris",
}


def matched_sdr(system: System, instance: Instance, solution: Solution, rng: Any) -> dict[str, Any]:
    """A `measure`: SDR's result after as many alternations as the solution took (Section V-B)."""
    return _matched(system, instance, solution, rng, SDR)


def matched_sdr_and_dc(
    system: System, instance: Instance, solution: Solution, rng: Any
) -> dict[str, Any]:
    return _matched(system, instance, solution, rng, SDR, DC)


def _matched(
    system: System, instance: Instance, solution: Solution, rng: np.random.Generator, *names: str
) -> dict[str, Any]:
    count, seed = len(solution.history["cost"]) - 1, int(rng.integers(2**31))
    options: Any = {"alternations": count, "max_iterations": count, "phase_step": "feasibility"}
    fields: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=SlowSolverWarning):
        for name in names:
            run = solve(
                system, instance, name.lower(), seed=seed, backend="interior-point", **options
            )
            fields |= {f"{name}.score_db": run.score_db, f"{name}.cpu_seconds": run.cpu_seconds}
    return fields


def exact_steps_from_it(
    system: System, instance: Instance, solution: Solution, rng: np.random.Generator
) -> dict[str, Any]:
    """A `measure`: the history of Algorithm 1 from the solution's beamformer and random phases."""
    phases = rng.uniform(0, 2 * np.pi, instance.links.num_elements)
    start = system.design(instance, beamformer=solution.design.beamformer, phases=phases)
    options: dict[str, Any] = {"rule": "paper", "convex_solver": "interior-point"}
    run = solve(system, instance, "sca-mirror-prox", start=start, **options)
    return {f"history.{name}": series for name, series in run.history.items()}


class Size:
    """Two studies of one size. The second runs Mirror-Prox, and then the methods matched to it."""

    def __init__(self, devices: int, antennas: int, elements: int) -> None:
        dense, name = devices > 10, f"k{devices}-m{antennas}-n{elements}"
        sizes = {"num_devices": devices, "num_antennas": antennas, "num_elements": elements}
        common: dict[str, Any] = {
            "settings": sizes,
            "draws": 30 if devices in (10, 200) else 5,
            "histories": True,
            "toy": {key: 2 + value // 30 for key, value in sizes.items()},
        }
        self.plain = Study(name, "RISAirComp", METHODS, **common)
        measure = matched_sdr if dense else matched_sdr_and_dc
        self.matched = Study(
            f"{name}-matched", "RISAirComp", {PROX: _PRINTED}, measure=measure, **common
        )

    def curve(self, method: str, y: str = "score_db", **keywords: Any) -> Quantity:
        if method in (SDR, DC):
            return self.matched.curve(PROX, f"{method}.{y}", label=method)
        return (self.matched if method == PROX else self.plain).curve(method, y, **keywords)


_size = functools.cache(Size)
CONVERGENCE = _size(200, 10, 50)
FROM_DIRECT = dataclasses.replace(
    CONVERGENCE.plain, name="from-no-ris", histories=False, measure=exact_steps_from_it
)
ANTENNAS = Axis("M", {m: _size(200, m, 50) for m in (10, 30)})
ELEMENTS = Axis("N", {n: _size(200, 30, n) for n in (30, 50, 100)})
DEVICES = Axis("K", {k: _size(k, 30, 50) for k in (100, 200, 300)})
SPARSE = {n: Axis("M", {m: _size(10, m, n) for m in (5, 15, 25)}) for n in (20, 40)}


def _times(axis: Axis, x_label: str) -> list[Panel]:
    curves = [axis.curve(name, "cpu_seconds") for name in (PROX, LOOSE, SDR)]
    return [Panel(curves, x_label, SECONDS, log_y=True)]


def _timing(text: str, shown: Quantity) -> Claim:
    return Untestable(text, between(shown, unit=""), note=OTHER_CODE)


def _time_over(axis: Axis, first: str, second: str) -> Quantity:
    ratio = axis.curve(first, "cpu_seconds") / axis.curve(second, "cpu_seconds")
    return ratio.named(f"Here, time of {first} / {second}")


def _as_good_as_sdr(text: str, axis: Axis) -> Claim:
    return Claim(
        text,
        between(axis[PROX] - axis[SDR], high=SIMILAR),
        note="The point is that its speed costs no accuracy, so a lower MSE counts for the claim.",
        readings={"Within 0.5 dB either way": [close(axis[PROX], axis[SDR])]},
    )


STEPS = range(8)


def _history(method: str, y: str = "cost_db", **keywords: Any) -> Quantity:
    if method == DIRECT_START:
        return FROM_DIRECT.curve(BEST_DIRECT, f"history.{y}", **keywords)
    return CONVERGENCE.curve(method, f"history.{y}", **keywords)


def _projection_loss(method: str) -> Quantity:
    loss = (_history(method) - _history(method, "relaxed_cost_db")).last()
    return loss.named("Loss by the projection")


def _inside(method: str) -> Quantity:
    return _history(method, "inside").last().named("Reflections of modulus under 0.99, of 50")


def _alternations(method: str) -> Quantity:
    return (
        _history(method, "relaxed_cost_db").settles(BETTER).named("Until within 0.01 dB of the end")
    )


FIG_3 = Figure(
    "fig3",
    "MSE against the alternation, at K = 200, M = 10 and N = 50",
    [
        Panel(
            [
                _history(name, label=name, x_values=STEPS),
                _history(
                    name, "relaxed_cost_db", label=f"{name}, before projection", x_values=STEPS
                ),
                CONVERGENCE.curve(ORACLE).across(STEPS),
            ],
            "Alternation",
            MSE,
        )
        for name in (PROX, DIRECT_START)
    ],
    [
        Untestable("The MSE never rises.", note="Our code drops any step that would raise it."),
        Claim(
            "It converges in a few alternations (10 at most).",
            *(between(_alternations(name), high=10, unit="alternations") for name in (PROX, EXACT)),
            note="It ends where neither block can gain alone: see our check below.",
        ),
        Claim(
            "Projecting the phases hardly changes the MSE.",
            between(_projection_loss(DIRECT_START), high=SIMILAR),
            note="With each convex step solved exactly, from the best beamformer without a RIS.",
            readings={
                "From the aligned start": [between(_projection_loss(EXACT), high=SIMILAR)],
                "And with Mirror-Prox": [between(_projection_loss(PROX), high=SIMILAR)],
            },
        ),
        Claim(
            "The reflections always have unit modulus before the projection.",
            always(_inside(EXACT), high=0, unit=""),
            note="With each convex step solved exactly.",
            readings={
                "From the best beamformer without a RIS": [
                    always(_inside(DIRECT_START), high=0, unit="")
                ],
                "With Mirror-Prox": [always(_inside(PROX), high=0, unit="")],
                "With its inner ε at 1e-5": [always(_inside(LOOSE), high=0, unit="")],
            },
        ),
    ],
    checks=[
        Claim(
            "Even with exact steps, it ends significantly above the oracle.",
            below(CONVERGENCE.curve(ORACLE), CONVERGENCE.curve(EXACT), MUCH),
        )
    ],
)

FIG_4 = Figure(
    "fig4",
    "MSE against the number of antennas, at K = 200 and N = 50",
    [
        Panel(
            [ANTENNAS[m] for m in (PROX, SDR, RANDOM, NO_RIS)], M, MSE, title="The paper's curves"
        ),
        Panel(
            [ANTENNAS[m] for m in (PROX, LOOSE, DEFAULT)],
            M,
            MSE,
            title="Other stopping rules",
        ),
    ],
    [
        Claim(
            "Its MSE falls as antennas are added, also with random phases and with no RIS.",
            *(falls(ANTENNAS[name]) for name in (PROX, RANDOM, NO_RIS)),
        ),
        Claim("So does that of SDR.", between(ANTENNAS[SDR].change(), high=-BETTER)),
        Claim("A RIS lowers the MSE significantly.", below(ANTENNAS[PROX], ANTENNAS[NO_RIS], MUCH)),
        Claim("Optimised phases beat random ones.", below(ANTENNAS[PROX], ANTENNAS[RANDOM])),
        _as_good_as_sdr("Mirror-Prox does as well as SDR.", ANTENNAS),
    ],
    checks=[
        Claim(
            "At M = 10, the surface's gain is also significant between the best designs known.",
            below(CONVERGENCE.curve(ORACLE), CONVERGENCE.curve(BEST_DIRECT), MUCH),
            note="A baseline that stalls would flatter the surface.",
        )
    ],
)

FIG_5 = Figure(
    "fig5",
    "CPU time against the number of antennas, at K = 200 and N = 50",
    _times(ANTENNAS, M),
    [
        _timing("Mirror-Prox is much quicker than SDR.", _time_over(ANTENNAS, SDR, LOOSE).at(30)),
        _timing(
            "Its advantage grows with the number of antennas.",
            _time_over(ANTENNAS, SDR, LOOSE).growth(),
        ),
    ],
)

FIG_6 = Figure(
    "fig6",
    "MSE against the number of RIS elements, at K = 200 and M = 30",
    [Panel([ELEMENTS[name] for name in (PROX, LOOSE, SDR)], N, MSE)],
    [
        _as_good_as_sdr("Mirror-Prox does as well as SDR at every size.", ELEMENTS),
        Claim(
            "The MSE falls significantly as elements are added.",
            between(ELEMENTS[PROX].change(), high=-MUCH),
        ),
    ],
)

FIG_7 = Figure(
    "fig7",
    "CPU time against the number of RIS elements, at K = 200 and M = 30",
    _times(ELEMENTS, N),
    [
        _timing(
            "SDR slows down significantly as elements are added.",
            ELEMENTS.curve(SDR, "cpu_seconds", label="Here, time of SDR").growth(),
        ),
        _timing(
            "Mirror-Prox takes 26% of SDR's time at N = 30, and 1% at N = 100.",
            _time_over(ELEMENTS, LOOSE, SDR).at(100),
        ),
    ],
)

FIG_8 = Figure(
    "fig8",
    "CPU time against the number of devices, at M = 30 and N = 50",
    _times(DEVICES, K),
    [
        _timing(
            "Mirror-Prox takes 7% of SDR's time at K = 100, and 5% at K = 300.",
            _time_over(DEVICES, LOOSE, SDR).at(300),
        ),
        _timing(
            "Its advantage grows with the number of devices.",
            _time_over(DEVICES, SDR, LOOSE).growth(),
        ),
    ],
    note="It has only five draws, since its runs take seconds each and no verdict rests on it.",
)


def _sparse(method: str, elements: int) -> Quantity:
    return SPARSE[elements][method].mean().named(f"{method} (N = {elements})")


FIG_9 = Figure(
    "fig9",
    "MSE against the number of antennas, at K = 10",
    [
        *(
            Panel([axis[name] for name in (PROX, SDR, DC, ORACLE)], M, MSE, title=f"N = {elements}")
            for elements, axis in SPARSE.items()
        ),
        *(
            Panel(
                [(axis[name] - axis[ORACLE]).named(name) for name in (PROX, SDR, DC, DEFAULT)],
                M,
                "Gap to the oracle (dB)",
                title=f"N = {elements}",
            )
            for elements, axis in SPARSE.items()
        ),
    ],
    [
        Claim(
            "Mirror-Prox reaches a lower MSE than SDR.",
            *(below(_sparse(PROX, n), _sparse(SDR, n)) for n in SPARSE),
        ),
        Claim(
            "Its MSE is at most slightly higher than that of DC.",
            *(between(_sparse(PROX, n) - _sparse(DC, n), high=MUCH) for n in SPARSE),
            readings={
                "Higher, and not lower": [below(_sparse(DC, n), _sparse(PROX, n)) for n in SPARSE]
            },
        ),
        Claim(
            "Every algorithm gains from 40 elements in place of 20.",
            *(below(_sparse(name, 40), _sparse(name, 20)) for name in (PROX, SDR, DC)),
        ),
    ],
    note="The claims are tested on each draw's mean over M.",
)

TABLE_1 = Figure(
    "table1",
    "CPU time against the number of antennas, at K = 10 and N = 40",
    [
        Panel(
            [SPARSE[40].curve(name, "cpu_seconds") for name in (PROX, SDR, DC, DEFAULT, ORACLE)],
            "M",
            SECONDS,
            kind="table",
        )
    ],
    [
        _timing(
            f"Mirror-Prox is much quicker than {name}.", _time_over(SPARSE[40], name, PROX).at(15)
        )
        for name in (SDR, DC)
    ],
)

PAPER = Paper(
    "ris-aircomp",
    "Over-the-Air Computation via Reconfigurable Intelligent Surface",
    "Fang, Jiang, Shi, Zhou, Chen and Letaief",
    full_draws=200,
    figures=[FIG_3, FIG_4, FIG_5, FIG_6, FIG_7, FIG_8, FIG_9, TABLE_1],
    methods=[PROX, SDR, DC, RANDOM, NO_RIS, EXACT],
    summary=(
        "The results on MSE are largely reproduced. From a good start, Mirror-Prox converges in a "
        "few alternations, and gains from antennas, elements and optimised phases. With ten "
        "devices it is about as good as SDR and DC. With 200 it is far better than our SDR, where "
        "the paper finds them alike. One statement does not hold under our reading: a few "
        "reflections end inside the unit circle, and projecting them costs 0.5 to 1 dB. The claims "
        "on time are about the authors' code, and cannot be tested here."
    ),
    note="""\
- Mirror-Prox is Algorithm 1 as printed (`rule="paper"`), also for random phases and no RIS. Where
  the paper is silent, we chose what serves it best: a start aligned with the sum of the gains,
  first weights in proportion to the inverse gains, and a threshold of 1e-7 for Algorithm 2. The
  paper gives one ε, 1e-5, for all its loops. The dashed curves take that for Algorithm 2 as well.
- SDR and DC only ask for phases that do no worse, and run as many alternations as Mirror-Prox took
  on that draw, as in the paper. SDR keeps its phases when none of its 50 samples is feasible.
- The text gives neither the number of draws nor most ranges of the axes: those are our choice.
  With 200 devices a point takes CPU-minutes, so those axes have only two or three.
- [The system's page](../systems/ris-aircomp.md#departures-from-the-paper) has our defaults.""",
)
