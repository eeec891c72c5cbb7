"""What the lines of both kinds of guide have in common."""

import csv
import math
import re
from typing import NamedTuple

NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"


class Line(NamedTuple):
    name: str
    start: float
    end: float
    number: int


class BadLine(Exception):
    """Its arguments are a line's number, and the rest of a sentence about that line."""


def fields_of(text: str, separator: str) -> list[str]:
    """Split a line as a spreadsheet saves it, or at any white space if there is no separator."""
    fields = next(csv.reader([text], delimiter=separator)) if separator else text.split()
    return [field.strip() for field in fields if field.strip()]


def seconds(text: str) -> float:
    """Return NaN for what is no number. Some locales write a decimal comma."""
    return float(text.replace(",", ".")) if re.fullmatch(NUMBER, text) else math.nan
