"""The tables of docs/systems/sensor-network.md. Run `python -m benchmarks.accuracy_sensor_network`.

It takes about two minutes.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ris_baselines import Solution, lower_bound, solve, solver_names
from ris_gym.arrays import complex_normal, to_db
from ris_gym.channels.estimation import count_entries, with_error
from ris_gym.systems.sensor_network import SensorInstance, SensorNetwork

DRAWS = 100
CONE_DRAWS = 20
"""`bcd-two-block` runs on only so many of the draws."""
SNRS = (0, 6, 12, 18)
BCD = [name for name in solver_names(SensorNetwork()) if name.startswith("bcd")]


def instances_of(system: SensorNetwork) -> list[SensorInstance]:
    batch = system.sample(np.random.default_rng(0), DRAWS)
    return [batch[i] for i in range(DRAWS)]


def solved(
    system: SensorNetwork, solver: str, first_seed: int = 0, **options: Any
) -> list[Solution]:
    instances = instances_of(system)[: CONE_DRAWS if solver == "bcd-two-block" else DRAWS]
    solve(system, instances[0], solver, max_iterations=1)  # Compiles what needs it.
    return [
        solve(system, instance, solver, seed=seed, **options)
        for seed, instance in enumerate(instances, first_seed)
    ]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def with_margin(values: Iterable[float], digits: int) -> str:
    """The mean and its standard error."""
    array = np.array(list(values))
    return f"{array.mean():.{digits}f} ± {array.std(ddof=1) / np.sqrt(len(array)):.{digits}f}"


def after_100_iterations() -> None:
    """Mean MSE, and the median number of iterations to come within 1% of the oracle."""
    systems = [SensorNetwork(snr_db=snr) for snr in SNRS]
    oracles = [solved(system, "oracle") for system in systems]
    print_head("SNR", *(f"{snr} dB" for snr in SNRS))
    for solver in BCD:
        cells = []
        for system, bests in zip(systems, oracles, strict=True):
            runs = solved(system, solver, max_iterations=100, tolerance=0)
            pairs = zip(runs, bests, strict=False)
            needed = np.median([(run.history["cost"] > 1.01 * b.cost).sum() for run, b in pairs])
            mean = np.mean([run.cost for run in runs])
            cells.append(f"{mean:.4f} ({'>100' if needed > 100 else round(needed)})")
        print_row(f"`{solver}`", *cells)
    print_row("`oracle`", *(with_margin((run.cost for run in runs), 4) for runs in oracles))
    bounds = [np.mean([lower_bound(s, one) for one in instances_of(s)]) for s in systems]
    print_row("Lower bound", *(f"{bound:.4f}" for bound in bounds))
    starts = [solved(system, "bcd", max_iterations=1) for system in systems]
    print_row("The start", *(f"{np.mean([r.history['cost'][0] for r in rs]):.2f}" for rs in starts))


def with_default_options() -> None:
    """Gaps to the best of every solver and of 64 other starts."""
    system = SensorNetwork()
    runs = {solver: solved(system, solver) for solver in [*BCD, "oracle"]}
    wide = solved(system, "quasi-newton", DRAWS, starts=64, max_iterations=5000, tolerance=1e-10)
    best = np.array([run.score_db for run in wide])
    scores = {solver: np.array([run.score_db for run in own]) for solver, own in runs.items()}
    for own in scores.values():
        best[: len(own)] = np.minimum(best[: len(own)], own)
    print_head("Solver", "Mean gap (dB)", "Largest gap (dB)", "CPU time (ms)")
    for solver, own in scores.items():
        gaps, seconds = own - best[: len(own)], np.mean([run.cpu_seconds for run in runs[solver]])
        print_row(f"`{solver}`", with_margin(gaps, 5), f"{gaps.max():.4f}", f"{1e3 * seconds:.0f}")


def distance_of_the_bound() -> None:
    print_head("Parameters", "Oracle above the bound (dB)")
    for settings in [
        *({"snr_db": snr} for snr in SNRS),
        {"num_devices": 12},
        {"num_devices": 6, "sensor_antennas": 1},
    ]:
        system = SensorNetwork(**settings)
        pairs = zip(solved(system, "oracle"), instances_of(system), strict=True)
        gaps = [to_db(run.cost / lower_bound(system, instance)) for run, instance in pairs]
        print_row(", ".join(f"`{k}={v}`" for k, v in settings.items()), with_margin(gaps, 3))


def under_estimation_error() -> None:
    """The true MSE in dB of designs made for an estimate."""
    system, rng = SensorNetwork(), np.random.default_rng(1)
    print_head("`csi_error_db`", "`oracle` on the estimate (dB)", "Gain of `error-aware` (dB)")
    for error_db in (-20, -10, -5):
        trusting, aware = [], []
        for truth in instances_of(system):
            noise = complex_normal(rng, count_entries(truth.links))
            estimate = SensorInstance(
                with_error(truth.links, error_db, noise), truth.antenna_counts
            )
            trusting.append(system.cost(truth, solve(system, estimate).design))
            design = solve(system, estimate, "error-aware", csi_error_db=error_db).design
            aware.append(system.cost(truth, design))
        gains = to_db(np.divide(trusting, aware))
        print_row(error_db, with_margin(to_db(np.array(trusting)), 2), with_margin(gains, 3))


if __name__ == "__main__":
    after_100_iterations()
    with_default_options()
    distance_of_the_bound()
    under_estimation_error()
