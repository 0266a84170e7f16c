"""`python -m proctor` is the `proctor` command."""

import os
import signal
import sys

from ._binary import find_binary
from ._errors import Error

if __name__ == "__main__":
    try:
        binary = str(find_binary())
    except Error as error:
        sys.exit(f"error: {error}")
    # Python ignores this signal, and the command would inherit that.
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    os.execv(binary, [binary, *sys.argv[1:]])
