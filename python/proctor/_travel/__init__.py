"""How functions and their arguments get to a worker.

They go as a pickle in which the user's functions and classes are source and state, and libraries
are names. `_remote/unpack.py` reads it. Bytecode never travels, as the task's Python is another.
"""

from .layout import Need, lay_out
from .parcel import Parcel, pack

__all__ = ["Need", "Parcel", "lay_out", "pack"]
