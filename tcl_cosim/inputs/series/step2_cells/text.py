"""Splits text into cells, at a delimiter or at spaces."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from ....errors import InputError
from ..notation.dates import parse_stamp, time_of_day
from ..notation.numbers import is_number
from .sheet import MAX_ROWS, Sheet, check_size, pack

_LINE = re.compile(r".*\n|.+")
# Quoted text, or a word with the brackets or the AM or PM that follow it.
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[\[(][^\])\d][^\])]*[\])]|\s[AaPp][Mm]\b)?')
_RULE = re.compile(r"\s*([*=_-])\1\1[*=_+\s-]*")  # a line drawn under the names
_HEAD_LINES, _JUDGED_LINES, _JUDGED_CHARACTERS = 1000, 40, 1000
_LONGEST_WORD = 60  # records of fixed width, such as TMY2's, are longer
_MOST_STAMP_WORDS = 5
_MARKS = b" \t,;|\"'="


def text_sheet(text: str, name: str = "", left_out: Callable[[int], bool] | None = None) -> Sheet:
    """Split text into cells. Lines that are `left_out` have no say in how the others are split."""
    _refuse_too_many_lines(text)
    head, sample = text[:200_000].split("\n")[:_HEAD_LINES], list[str]()
    for index, line in enumerate(head):
        if _RULE.fullmatch(line):
            head[index] = " " * len(line)
        elif left_out and left_out(index + 1):
            head[index] = line.replace('"', " ") if line.count('"') % 2 else line
        elif line.strip() and len(sample) < 200:
            sample.append(line)
    delimiter, start = _delimiter(sample), "\n".join(head)
    lines = (match[0] for match in _LINE.finditer(start + text[len(start) :]))
    if delimiter == " ":
        return Sheet(name, pack(_spaced_rows(lines, sample), typed=False), delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(name, pack(((reader.line_num, row) for row in reader), False), delimiter)
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not a table's row ({error}). Look for an unclosed quote."
        ) from None


def _refuse_too_many_lines(text: str) -> None:
    """Without splitting them. A line of nothing but marks may be blank, and does not count."""
    if text.count("\n") > MAX_ROWS:
        codes = np.frombuffer(text.encode(errors="replace").translate(None, _MARKS), np.uint8)
        ends = codes == ord("\n")
        check_size(int(np.count_nonzero(ends[1:] > ends[:-1])), 0)


def _delimiter(lines: list[str]) -> str:
    """The one that frees the most numbers and times. Commas lose a tie, as decimal marks."""
    some = lines[:: len(lines) // _JUDGED_LINES + 1]

    def freed(delimiter: str) -> int:
        rows = (next(csv.reader([line[:_JUDGED_CHARACTERS]], delimiter=delimiter)) for line in some)
        cells = (cell.strip(" '\"") for row in rows if len(row) > 1 for cell in row)
        sizes = (len(c) for c in cells if is_number(c) or parse_stamp(c) or time_of_day(c))
        return sum(sizes) + (2 * sum(delimiter in line for line in some) > len(some))

    best = max("\t;|,", key=freed)
    return best if best != "," and freed(best) else " " if _is_spaced(lines) else ","


def _is_spaced(lines: list[str]) -> bool:
    """Whether the data has several words to a line, and commas only inside numbers."""
    rows = [line.split() for line in lines[_first_data_line(lines) :] if _is_data(line)]
    if not rows or any(len(word) > _LONGEST_WORD for row in rows for word in row):
        return False
    if any(word[-1] == "," or not is_number(word) for row in rows for word in row if "," in word):
        return False
    return sum(len(row) > 1 for row in rows) > len(rows) / 2


def _is_data(line: str) -> bool:
    words = line.split()
    return 2 * sum(word.lstrip('"+-')[:1].isdigit() for word in words) >= len(words)


def _first_data_line(lines: list[str]) -> int:
    """Where the longest run of lines that are mostly numbers begins."""
    runs, first = Counter[int](), 0
    for index, line in enumerate(lines):
        if _is_data(line):
            runs[first] += 1
        else:
            first = index + 1
    return runs.most_common(1)[0][0] if runs else 0


def _spaced_rows(lines: Iterator[str], sample: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Names and stamps may hold spaces too. Take the way in which the names fit the data."""
    first = _first_data_line(sample)
    ways = product((_at_wide_gaps, _words), (_with_whole_stamps, _words))
    header = sample[max(first - 1, 0)]
    fitting = [way for way in ways if len(way[0](header)) == len(way[1](sample[first]))]
    split_names, split_data = fitting[0] if fitting else (_words, _with_whole_stamps)
    for number, line in enumerate(lines, start=1):
        yield number, split_data(line) if _is_data(line) else split_names(line)


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def _at_wide_gaps(line: str) -> list[str]:
    return [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]


def _with_whole_stamps(line: str) -> list[str]:
    words = _words(line)
    for end, word in enumerate(words):
        if time_of_day(word) is not None:
            for start in range(max(end + 1 - _MOST_STAMP_WORDS, 0), end):
                if parse_stamp(stamp := " ".join(words[start : end + 1]), any_year=True):
                    return [*words[:start], stamp, *words[end + 1 :]]
    return words
