"""Whether an agent was trained on the very channels that it is tested on."""

from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_experiments.methods.runner import Runner
from ris_gym.tasks.recording import open_links, split_samples

MARK = "NOT UNSEEN"
"""What stands beside the figures of such an agent."""


def leak(runner: Runner, draws: Draws) -> str | None:
    """A sentence on test samples that the agent has met, if it has met any.

    Samples are matched by content, so a copy or a reordering of the file hides nothing.
    """
    policy: Any = getattr(runner, "agent", None)
    if policy is None or draws.samples is None or draws.options.channel_file is None:
        return None
    file, split = policy.settings.get("channel_file"), policy.settings.get("split", "all")
    if file is None:
        return None
    try:
        known = open_links(file)
    except (OSError, ValueError):
        return "Its training file cannot be read, so it may have met the test samples."
    # Training also looks at the validation samples, to choose a checkpoint.
    met = {*split_samples(len(known), split)}
    met |= {*split_samples(len(known), "validation")} if split == "train" else set()
    length = draws.options.span
    tested = (draws.samples[:, None] + np.arange(length)).ravel()
    links, marks = open_links(draws.options.channel_file), {_mark(known, i) for i in met}
    count = sum(_mark(links, sample) in marks for sample in tested)
    if count == 0:
        return None
    return f"It was trained on {count} of the {len(tested)} test samples, which flatters it."


def _mark(links: Any, sample: int) -> int:
    """From the links that change with the device, in single precision, which a copy may have."""
    parts = [links.direct[sample], *([links.device_ris[sample]] if links.has_ris else [])]
    return hash(b"".join(part.astype(np.complex64).tobytes() for part in parts))
