"""The days of a store as text for a terminal: a calendar, each day's reason, and what to run."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from contrail_core.status.judging import Day

_MARKS = {"good": "#", "provisional": "~", "partial": "/", "poor": "!", "missing": ".", "failed": "X"}
_MOST_LINES_ALIKE = 7


def describe_days(days: Sequence[Day]) -> str:
    if not days:
        return "The store holds no day."
    return "\n\n".join("\n".join(lines) for lines in (_reasons(days), _calendar(days), _mending(days)) if lines)


def _shown_state(day: Day) -> str:
    return "partial" if day.is_partial and day.state in ("good", "provisional") else day.state


def _count_states(days: Sequence[Day]) -> str:
    """As in "28 good, 2 poor, 1 failed"."""
    counts: Counter[str] = Counter(map(_shown_state, days))
    return ", ".join(f"{counts[state]} {state}" for state in _MARKS if state in counts)


def _reasons(days: Sequence[Day]) -> list[str]:
    lines = []
    for (state, reason), group in groupby(days, lambda day: (day.state, day.reason)):
        alike = list(group)
        spans = [alike] if len(alike) > _MOST_LINES_ALIKE else [[day] for day in alike]
        lines += [f"{_name_span(span)}  {state:<11}  {reason}" for span in spans]
    return lines


def _calendar(days: Sequence[Day]) -> list[str]:
    """A row for each month."""
    lines = [" " * 7 + "".join(f"{number:>3}" for number in range(1, 32))]
    for month, group in groupby(days, lambda day: f"{day.date:%Y-%m}"):
        marks = {day.date.day: _MARKS[_shown_state(day)] for day in group}
        lines.append(month + "".join(f"{marks.get(number, ''):>3}" for number in range(1, 32)).rstrip())
    return [*lines, "   ".join(f"{mark} {state}" for state, mark in _MARKS.items()), f"Days: {_count_states(days)}."]


def _mending(days: Sequence[Day]) -> list[str]:
    """Days in a row that need the same get one command."""
    lines = []
    for (advice, command), group in groupby(days, lambda day: (day.advice, _without_dates(day))):
        span = list(group)
        if advice or command:
            lines.append(f"  {_name_span(span)}: {advice}".rstrip())
        if command:
            lines.append(f"    {command.replace('DATES', f'--from {span[0].date} --to {span[-1].date}', 1)}")
    return ["To mend:", *lines] if lines else []


def _without_dates(day: Day) -> str:
    return day.command.replace(f"--from {day.date} --to {day.date}", "DATES", 1)


def _name_span(days: Sequence[Day]) -> str:
    return str(days[0].date) if len(days) == 1 else f"{days[0].date} to {days[-1].date}"
