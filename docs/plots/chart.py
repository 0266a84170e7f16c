"""Line charts as SVG, in colours that are readable on light and on dark pages."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

Point = tuple[float, float]

INK = "#7d8590"
COLOURS = ("#2f81f7", "#e5622b", "#1a9e77", "#b665d9", "#b08800", "#e0529c")
WIDTH, HEIGHT = 720, 320
LEFT, RIGHT, TOP, BOTTOM = 64, 500, 36, 272


@dataclass(frozen=True)
class Line:
    """Measurements have dots. A bound or a line to compare with is dashed."""

    label: str
    points: Sequence[Point]
    dashed: bool = False
    colour: int | None = None


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False

    def ticks(self, values: Sequence[float]) -> list[float]:
        """Round numbers, of which the first and the last enclose all values."""
        low, high = min(values), max(values)
        if self.log:
            decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            factors = (1, 2, 5) if high / low < 200 else (1,)
            ticks = [factor * 10.0**decade for decade in decades for factor in factors]
            first = max(tick for tick in ticks if tick <= low * 1.0001)
            last = min(tick for tick in ticks if tick >= high * 0.9999)
            return [tick for tick in ticks if first <= tick <= last]
        unit = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(unit * f for f in (1, 2, 5, 10) if (high - low) / (unit * f) <= 7)
        steps = range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
        return [count * step for count in steps]

    def share(self, value: float, ticks: Sequence[float]) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        at, low, high = (math.log(v) if self.log else v for v in (value, ticks[0], ticks[-1]))
        return (at - low) / (high - low)


def number(value: float) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{escape(words)}</text>'


def stroke(points: Sequence[Point], colour: str, dashed: bool) -> Iterator[str]:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    dashes = ' stroke-dasharray="5 4"' if dashed else ""
    yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.8"{dashes}/>'
    if not dashed:
        yield from (
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.6" fill="{colour}"/>' for x, y in points
        )


def chart(title: str, x_axis: Axis, y_axis: Axis, lines: Sequence[Line]) -> str:
    x_ticks = x_axis.ticks([x for line in lines for x, _ in line.points])
    y_ticks = y_axis.ticks([y for line in lines for _, y in line.points])

    def across(x: float) -> float:
        return LEFT + (RIGHT - LEFT) * x_axis.share(x, x_ticks)

    def up(y: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * y_axis.share(y, y_ticks)

    grid = [f"M{across(x):.0f} {TOP}V{BOTTOM}" for x in x_ticks]
    grid += [f"M{LEFT} {up(y):.0f}H{RIGHT}" for y in y_ticks]
    parts = [
        (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}"'
            f' viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13" fill="{INK}">'
        ),
        f"<title>{escape(title)}</title>",
        text(LEFT, 20, title, "start", ' font-weight="bold"'),
        f'<path d="{"".join(grid)}" stroke="{INK}" stroke-opacity="0.25"/>',
        *(text(across(x), BOTTOM + 18, number(x)) for x in x_ticks),
        *(text(LEFT - 8, up(y) + 4, number(y), "end") for y in y_ticks),
        text((LEFT + RIGHT) / 2, HEIGHT - 8, x_axis.label),
        text(-(TOP + BOTTOM) / 2, 14, y_axis.label, more=' transform="rotate(-90)"'),
    ]
    for row, line in enumerate(lines):
        own_colour = INK if line.dashed else COLOURS[row % len(COLOURS)]
        colour = own_colour if line.colour is None else COLOURS[line.colour]
        key_y = TOP + 8 + 22 * row
        parts += stroke([(across(x), up(y)) for x, y in line.points], colour, line.dashed)
        parts += stroke([(RIGHT + 16, key_y), (RIGHT + 40, key_y)], colour, line.dashed)
        parts.append(text(RIGHT + 48, key_y + 4, line.label, "start"))
    return "\n".join([*parts, "</svg>\n"])
