"""A line chart in SVG, with a band for the spread of each line."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from statistics import fmean
from typing import NamedTuple

_WIDTH, _HEIGHT = 560, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 16, 12, 48  # The margins around the plot.
_INSET = 18  # Between the plot's sides and its outermost points.
_MOST_STEPS = 8
_MOST_MARKED_POINTS = 30
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("none", "7 4", "2 3", "9 3 2 3")


class Line(NamedTuple):
    """The values of one system's runs, at each x."""

    name: str
    number: int  # It chooses the colour and the dashes, which are the same in every chart.
    values: Mapping[int, Sequence[float]]
    is_level: bool = False  # Whether its one value holds for every x.


def line_chart(
    lines: Sequence[Line], x_title: str, y_title: str, x_names: Sequence[str] | None = None
) -> str:
    """Draw each line's means, in a band from its least to its greatest values.

    The x values are whole numbers, which are indices of `x_names` if there are any.
    """
    xs = [x for line in lines if not line.is_level for x in line.values]
    ys = [y for line in lines for values in line.values.values() for y in values]
    first, last = min(xs), max(xs)
    y_ticks = _round_ticks(min(ys), max(ys))
    right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def across(x: float) -> float:
        share = (x - first) / (last - first) if last > first else 0.5
        return round(_LEFT + _INSET + share * (right - _LEFT - 2 * _INSET), 1)

    def down(y: float) -> float:
        return round(bottom - (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]) * (bottom - _TOP), 1)

    parts = []
    for y in y_ticks:
        parts.append(f'<path d="M{_LEFT} {down(y)}H{right}" stroke="#e3e3e3"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{down(y) + 4}" text-anchor="end">{y:g}</text>')
    x_ticks = range(first, last + 1) if x_names else _round_ticks(first, last)
    for x in (int(tick) for tick in x_ticks if tick % 1 == 0 and first <= tick <= last):
        name = escape(x_names[x]) if x_names else x
        parts.append(f'<text x="{across(x)}" y="{bottom + 18}">{name}</text>')
    parts.append(f'<text x="{(_LEFT + right) / 2}" y="{_HEIGHT - 6}">{escape(x_title)}</text>')
    upright = f"translate(14 {(_TOP + bottom) / 2}) rotate(-90)"
    parts.append(f'<text transform="{upright}">{escape(y_title)}</text>')
    for line in lines:
        points = [(across(x), values) for x, values in sorted(line.values.items())]
        if line.is_level:
            points = [(_LEFT, points[0][1]), (right, points[0][1])]
        lows, means, highs = (
            [f"{x},{down(pick(values))}" for x, values in points] for pick in (min, fmean, max)
        )
        colour = _colour_of(line.number)
        parts += [
            f'<g fill="{colour}"><title>{escape(line.name)}</title>',
            f'<polygon points="{" ".join(lows + highs[::-1])}" opacity=".18"/>',
            f'<polyline points="{" ".join(means)}" {_stroke_of(line.number)}/>',
        ]
        if not line.is_level and len(points) <= _MOST_MARKED_POINTS:
            parts += [f'<circle cx="{x}" cy="{down(fmean(own))}" r="2.5"/>' for x, own in points]
        parts.append("</g>")
    return (
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" text-anchor="middle" role="img" '
        f'aria-label="{escape(y_title)} by {escape(x_title.lower())}">{"".join(parts)}</svg>'
    )


def swatch(number: int) -> str:
    """Draw a piece of one system's line, for a legend."""
    return f'<svg width="28" height="10"><path d="M0 5H28" {_stroke_of(number)}/></svg>'


def _colour_of(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _stroke_of(number: int) -> str:
    dashes = _DASHES[number // len(_COLOURS) % len(_DASHES)]
    return f'fill="none" stroke="{_colour_of(number)}" stroke-width="2" stroke-dasharray="{dashes}"'


def _round_ticks(low: float, high: float) -> list[float]:
    """Return evenly spaced round numbers, from one at or below `low` to one at or above `high`."""
    if math.isclose(low, high):
        low, high = low - 1, high + 1
    least_step = (high - low) / _MOST_STEPS
    power = 10 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step)
    return [round(n * step, 12) for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
