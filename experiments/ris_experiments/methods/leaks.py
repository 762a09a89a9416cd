"""Whether a channel file's test samples are as new, and as many, as they seem."""

import numpy as np

from ris_baselines.running import marks
from ris_baselines.running.cases import Draws
from ris_experiments.methods.runner import Runner
from ris_gym import tree
from ris_gym.tasks.recording import open_links

MARK = "NOT UNSEEN"
"""What stands beside the figures of a method that was trained on them."""

UNCHECKED = "It keeps no record of its training, so whether it met the test samples is not checked."


def leak(runner: Runner, cases: Draws) -> str | None:
    """A sentence on test samples that the method has met, if it has met any."""
    if cases.samples is None or cases.options.channel_file is None:
        return None
    try:
        known = runner.met
    except (OSError, ValueError):
        return "Its training file cannot be read, so it may have met the test samples."
    if known is None:
        return None
    links = open_links(cases.options.channel_file)
    tested = (cases.samples[:, None] + np.arange(cases.options.span)).ravel()
    if count := marks.count_shared(marks.marks_of(links, tested), known):
        return f"It was trained on {count} of the {len(tested)} test samples, which flatters it."
    return None


def repeats(cases: Draws) -> str | None:
    """A sentence on cases that begin at equal samples, if any do."""
    if cases.samples is None or cases.options.channel_file is None:
        return None
    links = tree.named_arrays(open_links(cases.options.channel_file)).values()
    count = len({hash(b"".join(link[i].tobytes() for link in links)) for i in cases.samples})
    if count == len(cases):
        return None
    return (
        f"The file repeats itself: of its {len(cases)} samples here, the distinct ones number "
        f"{count}. The intervals take them all as independent, and are too narrow."
    )
