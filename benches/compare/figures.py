"""Measured figures, their targets, and the table that shows them."""

import operator
from dataclasses import dataclass, field
from typing import Literal

RELATIONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge}

Target = tuple[Literal["<", "<=", "=", ">="], float]

# For ten times the work, the most that counts as flat and as linear: a fifth above the ideal.
FLAT = 1.2
LINEAR = 12.0


@dataclass(frozen=True)
class Figure:
    """A ratio or a plain value, with the measurements that it comes from."""

    name: str
    value: float
    measured: str = ""
    target: Target | None = None

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        relation, bound = self.target
        return bool(RELATIONS[relation](self.value, bound))


@dataclass(frozen=True)
class Comparison:
    """Figures, and what a reader must know to judge them."""

    figures: list[Figure]
    notes: list[str] = field(default_factory=list)


def ratio(name: str, top: float, bottom: float, unit: str, target: Target | None = None) -> Figure:
    return Figure(name, top / bottom, f"{number(top)} / {number(bottom)} {unit}", target)


def number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(comparisons: dict[str, Comparison]) -> str:
    """A Markdown table, followed by the notes."""
    rows = [["", "figure", "measured", "value", "target", "result"]]
    for name, comparison in comparisons.items():
        for figure in comparison.figures:
            target = f"{figure.target[0]} {number(figure.target[1])}" if figure.target else ""
            result = {True: "met", False: "MISSED", None: ""}[figure.met]
            rows.append([name, figure.name, figure.measured, number(figure.value), target, result])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
    notes = [f"- {name}: {note}" for name, each in comparisons.items() for note in each.notes]
    return "\n".join([*lines, "", *notes])
