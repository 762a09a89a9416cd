"""The true channels of a batch over time, and what policies know of them."""

import collections
import dataclasses
import math
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.channels import estimation
from ris_gym.channels.links import Links
from ris_gym.parts import find_part
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance, Origin
from ris_gym.tasks.deployment import Crowd, Deployment
from ris_gym.tasks.options import Options
from ris_gym.tasks.recording import Recording
from ris_gym.tasks.streams import Purpose, Streams


class World:
    """Supplies each episode's instances, ages them, and estimates them.

    Attributes:
        truth: The batch on which the next action is evaluated.
        estimate: What policies may know of it: the same object if they know it exactly.
    """

    truth: Instance
    estimate: Instance

    def __init__(self, system: System, options: Options, count: int) -> None:
        self._system, self._options, self._count = system, options, count
        self.recording = None if options.channel_file is None else Recording(system, options)
        self.deployment = None if options.site is None else Deployment(system, options)
        self._crowd: Crowd | None = None
        self._correlation = options.step_correlation
        self._geometry = find_part("geometry", system)
        self._found: tuple[Any, dict[int, Any]] = None, {}
        self._kept: Instance | None = None
        self._estimates: collections.deque[Instance] = collections.deque()

    def check(self, instance: Any) -> Instance:
        """A user's instance, or batch of them, as a batch that an episode can begin on."""
        self._system.check(instance)
        if self._options.ages and (instance.origin is None or self._options.source):
            raise ValueError(
                f"task={self._options.task!r} cannot age this instance. Use one from "
                "system.sample without a site, or play a channel_file as a trace."
            )
        if instance.batch_shape not in ((), (self._count,)):
            raise ValueError(
                f"instance must be one instance or a batch of {self._count}, "
                f"got a batch of {instance.batch_shape[0]}."
            )
        return tree.copy(instance if instance.batch_shape else tree.repeat(instance, self._count))

    def check_samples(self, samples: Any) -> Any:
        """The indices in the file at which the slots begin."""
        if self.recording is None:
            raise ValueError("The reset option 'sample' needs a channel_file.")
        indices, allowed = np.asarray(samples), self.recording.first_samples
        fits = indices.dtype.kind in "iu" and indices.shape in ((), (self._count,))
        if not fits or indices.min() < allowed[0] or indices.max() > allowed[-1]:
            raise ValueError(
                f"sample must be a whole number from {allowed[0]} to {allowed[-1]}, "
                "or one for each environment."
            )
        return np.broadcast_to(indices, self._count).astype(int)

    def begin(self, streams: Streams, instance: Instance | None, samples: Any) -> None:
        self._is_given = instance is not None
        if instance is not None:
            self.truth = instance
        elif self._options.instance_seed is None or samples is not None:
            self.truth = self._draw(streams, samples)
        else:
            if self._kept is None or self._options.ages:
                seeds = [self._options.instance_seed] * self._count
                fixed = Streams(seeds, self._count, streams.threads)
                self._kept = self._draw(fixed, None)
            self.truth = self._kept
        # Fading is reversible in time, so the past is drawn by ageing the present.
        past = [self.truth]
        for age in range(1, self._options.csi_delay + 1):
            past.append(self._shifted(past[-1], -age, streams, Purpose.HISTORY))
        self._estimates = collections.deque(self._measured(old, streams) for old in past[::-1])
        self.estimate = self._estimates.popleft()

    def advance(self, streams: Streams, time: int) -> None:
        """Move on to the given step of the episode."""
        self.truth = self._shifted(self.truth, time, streams, Purpose.AGEING)
        self._estimates.append(self._measured(self.truth, streams))
        self.estimate = self._estimates.popleft()

    def positions(self, slot: int) -> dict[str, Real]:
        """Where things stand in one slot, if that is known."""
        if (origin := self.truth.origin) is not None:
            return self._system.positions(origin.slow[slot])
        if self.deployment and self._crowd and not self._is_given:
            return self.deployment.positions(self._crowd.users[slot])
        return {}

    def _draw(self, streams: Streams, samples: Any) -> Instance:
        slow, fading = self._system.draw_sizes
        if self.deployment is not None:
            self._crowd = self.deployment.draw(streams[Purpose.SAMPLES])
            self._slow = streams.origins(Purpose.INSTANCES, slow, 0).slow
            return self.deployment.instances(self._crowd, self._slow)
        if self.recording is None:
            return self._realized(streams.origins(Purpose.INSTANCES, slow, fading), streams)
        if samples is None:
            first = self.recording.first_samples
            samples = np.array(
                [first[rng.integers(len(first))] for rng in streams[Purpose.SAMPLES]]
            )
        self._first_samples = samples
        self._slow = streams.origins(Purpose.INSTANCES, slow, 0).slow
        return self.recording.instances(samples, self._slow)

    def _shifted(self, last: Instance, time: int, streams: Streams, purpose: Purpose) -> Instance:
        """The instance one step on from `last`, at the given time."""
        if self.deployment and self._crowd:
            return self.deployment.instances(self._crowd, self._slow, time)
        if self.recording is not None:
            return self.recording.instances(self._first_samples + time, self._slow)
        assert last.origin is not None
        old, kept = last.origin.fading, self._correlation
        fading = streams.normal(purpose, old.shape[-1])

        def age(_: int, span: slice) -> None:
            own = fading[span]
            own *= math.sqrt(1 - kept**2)
            own += kept * old[span]

        streams.threads.map(age, self._count)
        return self._realized(Origin(last.origin.slow, fading), streams)

    def _realized(self, origin: Origin, streams: Streams) -> Instance:
        """`System.from_origin`. A geometry is found once for all the steps of an episode."""
        if self._geometry is None:
            return self._system.from_origin(origin)
        slow, found = self._found if self._found[0] is origin.slow else (origin.slow, {})

        whole = None
        if streams.threads.count > 1:
            one = dataclasses.replace(self._system.template, origin=None)
            whole = tree.map_arrays(lambda a: np.empty((self._count, *a.shape), a.dtype), one)

        def realize(index: int, span: slice) -> Instance:
            if index not in found:
                found[index] = self._geometry(self._system, slow[span])
            return found[index](origin.fading[span], whole and whole[span])

        parts = streams.threads.map(realize, self._count)
        if self._options.ages:
            self._found = slow, found
        return dataclasses.replace(whole or parts[0], origin=origin)

    def _measured(self, instance: Instance, streams: Streams) -> Instance:
        error_db = self._options.csi_error_db
        if error_db is None:
            return instance

        def noisy(links: Links) -> Links:
            noise = streams.normal(Purpose.ERRORS, estimation.count_entries(links))
            return estimation.with_error(links, error_db, noise)

        return instance.map_links(noisy)
