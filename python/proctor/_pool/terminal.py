"""Text from workers, made fit to be shown."""

# What could steer a terminal, reorder a line, or make printing fail. Tab and newline stay.
_HARMFUL = [(0, 8), (0xB, 0x1F), (0x7F, 0x9F), (0x2028, 0x202E), (0x2066, 0x2069), (0xD800, 0xDFFF)]
_ESCAPES = {it: ascii(chr(it))[1:-1] for low, high in _HARMFUL for it in range(low, high + 1)}


def printable(text: str) -> str:
    return text.translate(_ESCAPES)
