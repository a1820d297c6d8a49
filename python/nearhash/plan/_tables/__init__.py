"""Amplified hashes in sorted tables, probed along a ladder of radii."""

from .plan import Tables

# Pickles of earlier releases name it here.
__all__ = ["Tables"]
