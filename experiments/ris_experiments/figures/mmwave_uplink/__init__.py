"""The figures of Cao, Lv, Lin and Ni on the latency-constrained mmWave uplink."""

from ris_experiments.figures.mmwave_uplink import one_user, two_users
from ris_experiments.figures.mmwave_uplink.methods import ADMM, CCMO, NO_RIS, SDR
from ris_experiments.figures.model import Paper

PAPER = Paper(
    "mmwave-uplink",
    "Delay-Constrained Joint Power Control, User Detection and Passive Beamforming in Intelligent "
    "Reflecting Surface-Assisted Uplink mmWave System",
    "Cao, Lv, Lin and Ni",
    full_draws=500,
    figures=[*one_user.FIGURES, *two_users.FIGURES],
    methods=[ADMM, CCMO, SDR, NO_RIS],
    summary=(
        "What the paper says of the surface is reproduced: it saves a blocked user much power, and "
        "one in sight about 0.9 dB, which is on the edge of what we call slight. ADMM and CCMO "
        "come close to the oracle, and beat SDR with two blocked users. Two claims do not hold "
        "under our reading. With one user SDR is as good as they are, because its relaxation is "
        "exact. And a higher sum rate at 73 GHz does not follow from the stated model."
    ),
    note="""\
- The paper's text gives neither the number of draws nor the range of most axes, so those are our
  choice. Powers are averaged in dBm. It does not say that it averages, and one draw varies by 7 to
  9 dB, so the levels on its axes are not tested. LoS is a user in sight of the access point, and
  OLoS a blocked one.
- All three methods run in Algorithm 1 with exact powers, until a round changes the total by under
  0.01% or for 100 rounds, and return their best iterate.
- ADMM has the sign of its projection
  [corrected](../systems/mmwave-uplink.md#departures-from-the-paper). SDR takes the top eigenvector.
- The paper leaves open CCMO's step and its threshold, so we chose what serves it best. For one user
  that is a line search, run to the end. For two it is the constant step 0.2/λmax(U) and a threshold
  so loose that a round has a step or two, since a round that is solved fully overshoots.""",
)
