"""k-means buckets with a sketch of each row, and their calibration."""

from .plan import Cells

# Pickles of earlier releases name it here.
__all__ = ["Cells"]
