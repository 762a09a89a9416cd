"""What the AirComp bounds and oracles leave out: designs that do not invert the true channel."""

from ris_gym.arrays import Real


class InversionFloor:
    """From a lower bound b on inverting designs, to one on every feasible design."""

    any_surface = True
    scope = "covers designs that invert the true channel"
    others = "Others, such as those set from an estimate, have an MSE of at least b / (1 + b)."

    @staticmethod
    def of(bound: Real) -> Real:
        return bound / (1 + bound)
