"""Whether the test samples of a file or site are as new, and as many, as they seem."""

import numpy as np

from ris_baselines.running import marks
from ris_baselines.running.cases import Draws
from ris_experiments.methods.runner import Runner
from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.channels.sites.loading import open_site
from ris_gym.tasks.deployment import split_users
from ris_gym.tasks.recording import open_links

MARK = "NOT UNSEEN"
"""What stands beside the figures of a method that was trained on them."""

UNCHECKED = "It keeps no record of its training, so whether it met the test samples is not checked."


def has_test_set(cases: Draws) -> bool:
    """Whether the cases come from a finite set, which a training may have met."""
    return cases.samples is not None or cases.options.site is not None


def leak(runner: Runner, cases: Draws) -> str | None:
    """A sentence on test samples that the method has met, if it has met any."""
    if not has_test_set(cases):
        return None
    try:
        known = runner.met
    except (OSError, ValueError):
        return "Its training file cannot be read, so it may have met the test samples."
    if known is None:
        return None
    tested, kind = _tested(cases)
    if count := marks.count_shared(tested, known):
        return f"It was trained on {count} of the {len(tested)} test {kind}, which flatters it."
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


def _tested(cases: Draws) -> tuple[Real, str]:
    """The marks of what the cases are made from, and what that is."""
    options = cases.options
    if options.site is not None:
        site = open_site(options.site)
        return marks.marks_of_users(site, split_users(site, options.split)), "users"
    assert cases.samples is not None
    assert options.channel_file is not None
    samples = (cases.samples[:, None] + np.arange(options.span)).ravel()
    return marks.marks_of(open_links(options.channel_file), samples), "samples"
