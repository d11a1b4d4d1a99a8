"""Reads what a docstring says of each name: its Markdown tables, and its Google-style sections."""

import inspect
import re

import pandas as pd


def table_under(heading: str, documented: type) -> pd.DataFrame | None:
    """The first table under `## heading` in a class's docstring, or None if it has none."""
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", _text(documented), re.M | re.S)
    table = section and re.search(r"(^\|.*\n?)+", section[1], re.M)
    if not table:
        return None
    lines = table[0].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return pd.DataFrame(rows, columns=head)


def entries_under(heading: str, documented: type) -> dict[str, str]:
    """By name, the text of each entry under `Args:` or `Attributes:`, base classes included."""
    entries: dict[str, str] = {}
    for base in reversed(documented.__mro__):
        section = re.search(rf"^{heading}:\n((?: {{4}}.*\n?)+)", _text(base), re.M)
        unwrapped = re.sub(r"\n {8}", " ", section[1]) if section else ""
        for names, text in re.findall(r"^ {4}([\w, ]+): (.*)", unwrapped, re.M):
            entries |= dict.fromkeys(names.split(", "), text)
    return entries


def row_of(name: str, cells: list[str]) -> int | None:
    """Which of these table cells stands for a name. If several do, the most specific one.

    A cell holds patterns in backticks. In these, `{pv,wind}` is either word, and `{device}`,
    `{carrier,system}` or `...` is any text.
    """
    matches = [
        (len(name) - sum(map(len, found.groups())), row)
        for row, cell in enumerate(cells)
        for pattern in re.findall(r"`(.+?)`", cell)
        if (found := re.fullmatch(_expression(pattern), name))
    ]
    return max(matches)[1] if matches else None


def _expression(pattern: str) -> str:
    pattern = re.sub(r"\{\w+\}|\{carrier,\w+\}|\.\.\.", "(.+)", pattern)
    return re.sub(r"\{([\w,]+)\}", lambda found: f"(?:{found[1].replace(',', '|')})", pattern)


def _text(documented: type) -> str:
    return inspect.cleandoc(documented.__doc__ or "")
