"""The encoder's output for a rectangle of patch positions."""

from dataclasses import dataclass

from deeprest._runtime.arrays import Array, Floats, Integers


@dataclass(frozen=True, eq=False)
class SparseCodes:
    """Each patch's mean and each layer's non-zero coefficients.

    Positions are numbered row by row. Layer l's codes at position p are entries starts[l, p] up
    to starts[l, p + 1] of `indices` (uint16: which map) and `values`.
    """

    means: Floats
    starts: Integers
    indices: Array
    values: Floats
    # False for each position that was passed over, if any may have been.
    coded: Array | None = None
