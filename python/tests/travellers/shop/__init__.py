"""A package of the user's, whose top level no task could run."""

import numpy

from .prices import total

ZEROS = numpy.zeros(3)
__all__ = ["total"]
