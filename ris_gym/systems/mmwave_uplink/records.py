"""The uplink's instance and design."""

from dataclasses import dataclass

from ris_gym.arrays import Complex, Real
from ris_gym.channels.links import Links
from ris_gym.systems.records import Design, Instance
from ris_gym.systems.surfaces import Setting


@dataclass(frozen=True, eq=False)
class UplinkInstance(Instance):
    """Channels, and the data that each user must deliver.

    Attributes:
        links: A row for each transmit antenna: user 0's antennas, then user 1's, and so on.
        data_nats: D_k, shape (K,).
        num_device_antennas: N_u.
    """

    data_nats: Real
    num_device_antennas: int = 1

    @property
    def direct(self) -> Complex:
        """Shape (K, M), or (K, M, N_u) if users have several antennas."""
        return self._for_users(self.links.direct)

    @property
    def device_ris(self) -> Complex:
        """Shape (K, N), or (K, N, N_u) if users have several antennas."""
        return self._for_users(self.links.device_ris)

    def by_user(self, rows: Complex) -> Complex:
        """Shape (..., K·N_u, any) as (..., K, N_u, any)."""
        return rows.reshape(*rows.shape[:-2], -1, self.num_device_antennas, rows.shape[-1])

    def steered(self, rows: Complex, beamformers: Complex | None) -> Complex:
        """A row for each user, from a row for each antenna and the transmit beamformers."""
        if beamformers is None:
            return rows
        return (beamformers[..., None, :] @ self.by_user(rows))[..., 0, :]

    def channels(self, phases: Real | None, beamformers: Complex | None = None) -> Complex:
        """The users' channels h_k through an ideal surface, shape (..., K, M)."""
        return self.steered(self.links.combined(phases), beamformers)

    def user_links(self, beamformers: Complex | None) -> Links:
        """The links of single-antenna users that equal these users with these beamformers."""
        links = self.links
        return Links(
            self.steered(links.direct, beamformers),
            self.steered(links.device_ris, beamformers),
            links.ris_ap,
        )

    def _for_users(self, rows: Complex) -> Complex:
        return rows if self.num_device_antennas == 1 else self.by_user(rows).mT


@dataclass(frozen=True, eq=False)
class UplinkDesign(Design):
    """What the surface, the users and the access point do.

    Attributes:
        phases: Radians, shape (N,), or `None` without the surface; see `Setting`.
        powers: p_k in watts, shape (K,).
        detectors: f_k, shape (K, M). User k's symbol is estimated from f_kᴴy.
        transmit_beamformers: Unit vectors q_k, shape (K, N_u), or `None` if N_u is 1.
    """

    phases: Setting
    powers: Real
    detectors: Complex
    transmit_beamformers: Complex | None = None
