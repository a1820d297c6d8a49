"""Tables that miss nothing within a radius."""

from .plan import Covering

# Pickles of earlier releases name it here.
__all__ = ["Covering"]
