"""`Channels`: copies of one compiled operator, which take a block in one call."""

from streamproc.operators.channels.operator import Channels

__all__ = ["Channels"]
