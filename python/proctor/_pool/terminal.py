"""Text from workers, made fit to be shown."""

import re

# What could steer a terminal, reorder a line, or make printing fail.
_HARMFUL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _HARMFUL.sub(lambda found: ascii(found[0])[1:-1], text)
