"""From an observation to what the weight-shared networks read, whatever the system's sizes."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ris_gym.tasks.layout import Layout
from ris_gym.tasks.observations import LOG_SCALE, NEGLIGIBLE

Parts = dict[str, Tensor]

_SHARPNESS = (-1.0, 1.0, 4.0, 16.0)
"""Where each head's sharpness starts. At −1 a head follows the mean gain, which leads a random
design to a good basin. With many devices, the sharp heads alone get caught between their nulls."""

HEADS = len(_SHARPNESS)
_CLOCK_SIZE = 4


@dataclass(frozen=True)
class Features:
    """An observation, by block.

    Attributes:
        moves: Candidate moves, shape (batch, moves, coordinates, width): each direction of
            descent (or the way to the best value), and the previous action.
        coordinates: All that is known of each coordinate, shape (batch, coordinates, any).
        summary: Statistics of the whole state, shape (batch, any).
        clock: The part of the summary that tells the time.
        hints: The system's own features of a steered block, shape (batch, coordinates, any).
    """

    moves: Parts
    coordinates: Parts
    summary: Tensor
    clock: Tensor
    hints: Parts


class FeatureReader(nn.Module):
    """Turns the parts of a "gradient" or "sensitivities" observation into `Features`."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        if not any(name.endswith((".direction", ".distance")) for name in layout.observation):
            raise ValueError(
                "The weight-shared policy needs observation='gradient' or 'sensitivities'. "
                "For raw channels use policy='mlp'."
            )
        self.layout = layout
        steered = [name for name in layout.action if f"{name}.direction" in layout.observation]
        self.attention = DeviceAttention(steered) if "terms" in layout.observation else None

    def forward(self, parts: Parts) -> Features:
        summary = [_clock(parts)]
        if self.attention is not None:
            parts = parts | self.attention(parts, summary[0])
            summary.append(parts["terms.summary"])
        moves, coordinates = {}, {}
        for name, (_, width) in self.layout.action.items():
            previous = parts[f"{name}.previous"]
            own = [parts[key] for key in (f"{name}.state", f"{name}.features") if key in parts]
            if f"{name}.direction" in parts:
                rows = parts[f"{name}.direction"]
                summary.append(parts[f"{name}.scale"])
            else:
                distance = parts[f"{name}.distance"]
                rows = distance.clamp(-1, 1)[:, None]
                own.append(distance / 4)
                extremes = torch.cat(own, -1)
                summary += [extremes.amin(1), extremes.amax(1)]
            moves[name] = torch.cat([rows[..., :width], previous[:, None]], 1)
            coordinates[name] = torch.cat([rows.transpose(1, 2).flatten(2), previous, *own], -1)
            summary += _agreement(moves[name])
            if rows.shape[-1] > width:
                # A phase's angle to its gradient, however weak the element: a Newton-like step.
                sines = rows[..., :1] * (rows.square().sum(-1, keepdim=True) + 0.02).rsqrt()
                moves[name] = torch.cat([moves[name], sines], 1)
        hinted = [k for k in moves if f"{k}.features" in parts and f"{k}.direction" in parts]
        hints = {name: parts[f"{name}.features"] for name in hinted}
        return Features(moves, coordinates, torch.cat(summary, -1), summary[0], hints)

    @torch.no_grad()
    def example(self) -> Features:
        """The features of a blank observation, to read sizes from."""
        device = next(self.parameters(), torch.zeros(())).device
        shapes = self.layout.observation
        return self({name: torch.zeros(1, *shape, device=device) for name, shape in shapes.items()})


class DeviceAttention(nn.Module):
    """Pools the devices' sensitivities into a few directions of descent.

    Each head is a softmax over the devices' log terms as they would be after a look ahead: along
    the previous action, and along the direction that the head before it found. A small network
    sets the sharpness and the lengths of the look-aheads from the time and the last moves.
    """

    def __init__(self, blocks: list[str]) -> None:
        super().__init__()
        self.blocks = blocks
        self.knobs = nn.Sequential(
            nn.Linear(_CLOCK_SIZE + 2 + len(blocks), 32),
            nn.SiLU(),
            zeroed(nn.Linear(32, HEADS * (1 + 3 * len(blocks)))),
        )

    def forward(self, parts: Parts, clock: Tensor) -> Parts:
        terms = parts["terms"]
        spread = torch.stack([(2 * terms).exp().mean(-1), (16 * terms).exp().mean(-1)], -1)
        previous = [parts[f"{name}.previous"] for name in self.blocks]
        paces = [_log_rms(move.flatten(1))[:, None] for move in previous]
        knobs = self.knobs(torch.cat([clock, spread, *paces], -1)).unflatten(-1, (HEADS, -1, 1))

        rows = [parts[f"{name}.direction"] for name in self.blocks]
        log_scales = torch.stack([parts[f"{name}.scale"] for name in self.blocks], 1)
        scales = (LOG_SCALE * log_scales).exp()
        sharpness, along_previous, along_head, by_scale = knobs.split([1] + 3 * [len(rows)], 2)
        # How much each device's term falls along the previous action, and along the last head.
        momentum = scales * torch.stack(list(map(_project, rows, previous)), 1)
        heads = zip(
            (terms.new_tensor(_SHARPNESS)[:, None] * sharpness[:, :, 0].clamp(max=3).exp()).unbind(
                1
            ),
            ((along_previous - 4).exp() * momentum[:, None]).sum(2).unbind(1),
            ((along_head - 5).exp() * scales[:, None]).unbind(1),
            (4 * (by_scale * log_scales[:, None]).sum(2)).unbind(1),
            strict=True,
        )
        found: list[list[tuple[Tensor, Tensor]]] = []
        for order, fall, reach, bias in heads:
            if found:
                steps = (
                    d[..., : p.shape[-1]] for (d, _), p in zip(found[-1], previous, strict=True)
                )
                fall = fall + (reach * torch.stack(list(map(_project, rows, steps)), 1)).sum(1)
            weights = (order * (terms - fall.tanh()) + bias).softmax(-1)[:, None] * scales
            found.append(list(map(_pooled, weights.split(1, 1), rows)))

        pooled = {"terms.summary": spread}
        for name, own in zip(self.blocks, zip(*found, strict=True), strict=True):
            pooled[f"{name}.direction"] = torch.stack([direction for direction, _ in own], 1)
            pooled[f"{name}.scale"] = torch.cat([scale for _, scale in own], 1).log() / LOG_SCALE
        return pooled


def zeroed(layer: nn.Linear) -> nn.Linear:
    """A last layer that starts at zero, so that an untrained policy does nothing."""
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer


def _clock(parts: Parts) -> Tensor:
    """The time left, and how near the start and the end are. All zero in `track`."""
    if "time_left" not in parts:
        some = next(iter(parts.values()))
        return some.new_zeros(len(some), _CLOCK_SIZE)
    left = parts["time_left"]
    return torch.cat([left - 0.5, left**8, (-8 * left).exp(), 8 * (-32 * left).exp()], -1)


def _agreement(moves: Tensor) -> list[Tensor]:
    """The size of the previous action, and the cosine between each pair of moves."""
    flat = moves.flatten(2)
    unit = flat * (flat.square().sum(-1, keepdim=True) + 1e-6).rsqrt()
    count = moves.shape[1]
    upper = [row * count + column for row in range(count) for column in range(row + 1, count)]
    cosines = (unit @ unit.mT).flatten(1).index_select(1, torch.tensor(upper, device=unit.device))
    return [_log_rms(flat[:, -1:]), cosines]


def _log_rms(values: Tensor) -> Tensor:
    return (values.square().mean(-1) + 1e-4).log() / 4


def _project(rows: Tensor, move: Tensor) -> Tensor:
    """Each device's row (batch, K, n, 2) times a move (batch, n, width)."""
    if move.shape[-1] < rows.shape[-1]:
        move = nn.functional.pad(move, (0, rows.shape[-1] - move.shape[-1]))
    return torch.bmm(move.flatten(1)[:, None], rows.flatten(2).mT).squeeze(1)


def _pooled(weights: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The sum of the rows by weights (batch, 1, K) at unit RMS, and that RMS, shape (batch, 1)."""
    total = torch.bmm(weights, rows.flatten(2)).squeeze(1)
    scale = (total.square().mean(-1, keepdim=True) + NEGLIGIBLE**2).sqrt()
    return (total / scale).unflatten(-1, rows.shape[2:]), scale
