"""The names of the columns that a trend, or a kernel, can use beside the design's own inputs."""

from typing import NamedTuple

CONSTANT, BELOW, COARSENESS = "constant", "below", "coarseness"  # BELOW is the prediction of the level below
ColumnName = str | int  # one of those, or the place of one of the user's trend columns


class Column(NamedTuple):
    """A column of the trend matrix, with the level that it enters."""

    level: int
    name: ColumnName = CONSTANT
