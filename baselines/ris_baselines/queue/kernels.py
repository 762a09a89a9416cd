"""The searches under the queue's baselines. A level is a whole number of steps of some grid.

A `ladder` holds the SINR target of each level, and `later[k, level]` what user k's leftovers cost.
"""

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.queue import descend, steer
from ris_gym.kernels.queue_power import least_power

_ALTERNATIONS = 3
_SWEEPS = 2


@kernel
def decide(
    direct: Complex,
    cascade: Complex,
    steering: Complex,
    grams: Complex,
    ladder: Real,
    later: Real,
    limits: Real,
    even: Real,
) -> Real:
    """For a batch, the levels that minimise the power plus Σ later, at the environment's phases.

    It starts from the best levels on each pointed beam and from the `even` ones, and alternates
    between phases and levels.
    """
    (count, users, size), antennas = steering.shape, direct.shape[2]
    chosen = np.zeros((count, users), np.int64)
    levels, targets = np.empty(users, np.int64), np.empty(users)
    theta, gram = np.empty(size, np.complex128), np.empty((users, users), np.complex128)
    for b in range(count):
        best = np.inf
        for start in range(users + 1):
            if start < users and limits[b, start, 1] == 0:
                continue
            for k in range(users):
                levels[k] = limits[b, k, 0] if start < users else even[b, k]
            if start < users:
                descend(
                    grams[b, start], antennas, ladder, later[b], limits[b], levels, start, targets
                )
            known = best < np.inf
            for k in range(users):
                known &= levels[k] == chosen[b, k]
            for _ in range(0 if known else _ALTERNATIONS):
                cost = 0.0
                for k in range(users):
                    targets[k] = ladder[levels[k]]
                    cost += later[b, k, levels[k]]
                cost += steer(direct[b], cascade[b], steering[b], grams[b], targets, theta, gram)
                if cost < best:
                    best = cost
                    for k in range(users):
                        chosen[b, k] = levels[k]
                first = start % users
                moved = descend(gram, antennas, ladder, later[b], limits[b], levels, first, targets)
                if moved >= cost * (1 - 1e-9):
                    break
    return chosen


@kernel
def _fill_powers(
    grams: Complex, antennas: int, ladder: Real, targets: Real, user: int, powers: Real
) -> None:
    """The total power at each of one user's levels, on the best of a slot's beams.

    Beam j < K points at user j, and is of no use while that user is silent.
    """
    for level in range(len(powers)):
        powers[level] = np.inf
    for turn in range(len(grams)):
        beam = (user + turn) % len(grams)
        if beam != user and beam < len(targets) and targets[beam] == 0:
            continue
        gram = grams[beam]
        known, known_target, alone = 0.0, 0.0, 1 / gram[user, user].real
        for level in range(len(powers)):
            # Power rises with a target at least as fast as it would without interference.
            if known + (ladder[level] - known_target) * alone < powers[level] or turn == 0:
                targets[user] = known_target = ladder[level]
                known = least_power(gram, targets, antennas)
                powers[level] = min(powers[level], known)


@kernel
def respond(
    grams: Complex,
    antennas: int,
    ladder: Real,
    weights: Real,
    plan: Real,
    user: int,
    low: Real,
    high: Real,
    choices: Real,
) -> Real:
    """One user's best schedule against the others' `plan`, by dynamic programming.

    Args:
        grams: Each slot's beams, shape (slots, beams, K, K).
        antennas: M.
        ladder: The SINR target of each level.
        weights: What a watt counts for in each slot.
        plan: Everyone's levels, shape (slots, K).
        user: Whose schedule to find.
        low: The least that the user has sent before each slot, and after the last.
        high: The most.
        choices: Filled with its best level in each slot, by what it has sent above `low`.

    Returns:
        The least weighted power of all the slots, by what it has sent above low[0].
    """
    values, ahead = np.zeros(choices.shape[1]), np.zeros(choices.shape[1])
    powers, targets = np.empty(len(ladder)), np.empty(plan.shape[1])
    for slot in range(len(plan) - 1, -1, -1):
        values, ahead = ahead, values
        for k in range(len(targets)):
            targets[k] = ladder[plan[slot, k]]
        most = high[slot + 1] - low[slot]
        _fill_powers(grams[slot], antennas, ladder, targets, user, powers[: most + 1])
        floor, weight = low[slot + 1], weights[slot]
        for sent in range(low[slot], high[slot] + 1):
            best, level = np.inf, 0
            for after in range(max(sent, floor), high[slot + 1] + 1):
                value = weight * powers[after - sent] + ahead[after - floor]
                if value < best:
                    best, level = value, after - sent
            values[sent - low[slot]], choices[slot, sent - low[slot]] = best, level
    return values


@kernel
def follow(choices: Real, low: Real, sent: int, plan: Real, user: int) -> None:
    """Write into the `plan` what `respond` found for a user that has `sent` so much."""
    for slot in range(len(plan)):
        plan[slot, user] = choices[slot, sent - low[slot]]
        sent += plan[slot, user]


@kernel
def look_ahead(
    now: Complex,
    futures: Complex,
    antennas: int,
    ladder: Real,
    weights: Real,
    low: Real,
    high: Real,
    later: Real,
) -> None:
    """Fill in `later` with the mean planned power of some futures. Users take turns to plan.

    `now` holds this slot's beams and `futures` those of (scenario, slot). `low` and `high` are as
    `respond` takes them, for each scenario and user, and begin with this slot's limits.
    """
    count, slots, users = futures.shape[:3]
    plans = np.zeros((count, slots, users), np.int64)
    choices = np.empty((count, slots, len(ladder)), np.int64)
    targets, powers = np.empty(users), np.empty(later.shape[1])
    for k in range(users):
        targets[k] = ladder[low[0, k, 0]]
    for turn in range(_SWEEPS * users):
        k = turn % users
        due, backlog = low[0, k, 0], high[0, k, 0]
        for level in range(due, backlog + 1):
            later[k, level] = 0.0
        for s in range(count):
            values = respond(
                futures[s],
                antennas,
                ladder,
                weights,
                plans[s],
                k,
                low[s, k],
                high[s, k],
                choices[s],
            )
            for level in range(due, backlog + 1):
                later[k, level] += values[level - due] / count
        _fill_powers(now, antennas, ladder, targets, k, powers[: backlog + 1])
        best = due
        for level in range(due, backlog + 1):
            if powers[level] + later[k, level] < powers[best] + later[k, best]:
                best = level
        targets[k] = ladder[best]
        for s in range(count):
            follow(choices[s], low[s, k], best, plans[s], k)
