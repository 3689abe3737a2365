"""The lines above a table's first row: which may stand there, and which column a heading names."""

import re
from collections.abc import Iterator

from oemde_client.runner.numbers import UnreadableError
from oemde_client.runner.tabular.fields import NUMBER, Dialect, delimited
from oemde_client.tables.cells import folded
from oemde_core.checks import shown, suggestion

RULE = re.compile(r"[-=_*+~#|:.,;\s─━═┼]*")  # or a blank line
COMMENT = re.compile(r"\s*(?:[#%!@]+|//)")
_REMARK = re.compile(r".*(?:=|\w\s*:\s+\S)|\s*[(\[].*[)\]]\s*$")  # "time = 1", "Units: mm", "(mm)"
_PROSE = re.compile(r"\s(?:for|of|the|and|at|with|is|are|was|were|not|found)\b|:\s*$", re.IGNORECASE)
_UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])$")
_QUOTED_OR_WORD = r'"[^"]*"|[^\s|]+'
# The ways in which blanks may part headings: two or more, one but not before a unit, any.
_HEADINGS = [
    re.compile(r'"[^"]*"|[^\s|]+(?: [^\s|]+)*'),
    re.compile(rf"(?:{_QUOTED_OR_WORD})(?: +[(\[][^()\[\]]*[)\]])?"),
    re.compile(_QUOTED_OR_WORD),
]


def stranger(heading: str, lines: list[str], dialect: Dialect, first_row: str) -> str | None:
    """A line between the heading and the rows that is neither a remark nor a part of the columns' header.

    It may be the next table's heading, and then the table that was asked for is empty.
    """
    width = dialect.shape(dialect.fields(first_row)).count(NUMBER)
    in_header = past_header = False
    for line in lines:
        if not line.strip():
            past_header = in_header
        elif resembles(line, heading):
            return line
        elif not (RULE.fullmatch(line) or COMMENT.match(line) or _REMARK.match(line)):
            fits = any(len(names) == len(dialect.fields(first_row)) for names in _splits(line, dialect))
            words = max(map(len, _splits(line, dialect)))
            is_title = (words < max(2, width / 2) and not in_header) or _PROSE.search(line)
            if past_header or (is_title and not (fits and (dialect.separator or width == 1))):
                return line
            in_header = True
    return None


def resembles(line: str, heading: str, share: float = 1 / 2) -> bool:
    """As `stresses at time = 1` resembles `forces at time = 1`."""
    own, other = (set(re.findall(r"[^\W\d_]{2,}", text)) for text in (heading, line))
    return len(own & other) >= max(2, len(own) * share)


def _uncommented(line: str) -> str:
    """With blanks in place of a comment's mark, so that the headings keep their places."""
    mark = COMMENT.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def _splits(line: str, dialect: Dialect) -> Iterator[list[str]]:
    line = _uncommented(line)
    if dialect.separator in line and dialect.separator:
        yield delimited(line, dialect.separator)
        return
    if dialect.widths:
        yield dialect.fields(line)
    for separator in "\t|":
        if separator in line:
            yield [name for name in delimited(line, separator) if name]
    for heading in _HEADINGS:
        yield [_without_stray_bracket(name.strip('",')) for name in heading.findall(line)]


def _without_stray_bracket(name: str) -> str:
    """Brackets may group the headings of a vector, as in `(total_x total_y total_z)`."""
    return name if name.count("(") == name.count(")") else name.strip("()")


def is_header(line: str, dialect: Dialect, first_row: str) -> bool:
    """Whether a line has one heading for each of the row's fields."""
    return len(dialect.fields(first_row)) in map(len, _splits(line, dialect))


def position(name: str, lines: list[str], dialect: Dialect, first_row: str) -> int:
    """The column with this heading, counted from 0. The line nearest to the rows is tried first."""
    shape = dialect.shape(dialect.fields(first_row))
    lines = [line for line in reversed(lines) if not RULE.fullmatch(line)]
    unplaced = None
    for line in lines:
        for names in _splits(line, dialect):
            # Words after the numbers need no headings.
            complete = len(names) in (
                len(shape),
                shape.rfind(NUMBER) + 1,
                len(shape) - len(shape.lstrip(NUMBER)),
            )
            found = _matches(name, names)
            if len(found) > 1 and complete:
                places = " and ".join(str(index + 1) for index in found)
                raise UnreadableError(f"columns {places} are headed {name!r}; give the column's number")
            if found and complete:
                return found[0]
            if found:
                unplaced = unplaced or line
        if unplaced is line and (index := _beneath(name, line, dialect, first_row)) is not None:
            return index
    if unplaced:
        raise UnreadableError(
            f"the header {shown(unplaced.strip())} does not match the {len(shape)} fields of the rows, "
            f"so give the number of the column {name!r}"
        )
    known = [each for line in lines for names in _splits(line, dialect) for each in names]
    header = f"; the header is {shown(lines[0].strip())}" if lines else "; the table has no header"
    raise UnreadableError(f"no column is headed {name!r}{suggestion(name, known) or header}")


def _matches(name: str, names: list[str]) -> list[int]:
    """As it is written, with its unit or without; or else so but for case and spacing."""
    return (
        [index for index, each in enumerate(names) if each == name]
        or [index for index, each in enumerate(names) if _UNIT.sub("", each) == name]
        or [index for index, each in enumerate(names) if folded(each) == folded(name)]
        or [index for index, each in enumerate(names) if folded(_UNIT.sub("", each)) == folded(name)]
    )


def _beneath(name: str, line: str, dialect: Dialect, first_row: str) -> int | None:
    """The field under a heading, if the header is lined up with the rows."""
    line, row = _uncommented(line).expandtabs(), first_row.expandtabs()
    if dialect.separator or "  " not in line.strip():
        return None
    spans = dialect.spans(row)
    words = list(_HEADINGS[-1].finditer(line))
    under = [
        [i for i, (start, end) in enumerate(spans) if start < w.end() and w.start() < end] for w in words
    ]
    found = _matches(name, [word[0] for word in words])
    if len(found) != 1 or len(under[found[0]]) != 1 or any(len(fields) > 1 for fields in under):
        return None
    index = under[found[0]][0]
    headed = {field for fields in under for field in fields}
    return index if headed.issuperset(range(index)) else None
