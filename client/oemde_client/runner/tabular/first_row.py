"""Tells a table's first row from the titles and headers above it."""

import re

from oemde_client import notation
from oemde_client.runner.tabular import headers
from oemde_client.runner.tabular.fields import NUMBER, WORD, Dialect, dialect_of
from oemde_client.runner.tabular.rows import Rows, is_identifier, starts_with_a_name, starts_with_numbers
from oemde_client.runner.tabular.scan import line_at

SAMPLE = 2**14  # characters, that show whether a table has decimal commas
_HAS_NUMBER = re.compile(r"[0-9]|\*\*|nan|inf", re.IGNORECASE)
_LENGTH_OF_A_LIST = re.compile(r"[0-9]+\n\(\n")  # as OpenFOAM writes one
_DECIMAL_COMMAS = re.compile(rf" *[-+]?[0-9]+,[0-9]+(?:{notation.EXPONENT})? *")


def dialect_if_row(
    text: str, position: int, above: list[str], decimal_comma: bool, widths: tuple[int, ...]
) -> Dialect | None:
    """The dialect of the table that starts with the line at `position`, if one does."""
    line = line_at(text, position)
    if not _HAS_NUMBER.search(line) or _LENGTH_OF_A_LIST.match(text, position):
        return None
    header = next((each for each in reversed(above) if not headers.RULE.fullmatch(each)), "")
    dialect = dialect_of(line, header, text[position : position + SAMPLE], decimal_comma, widths)
    fields = dialect.fields(line)
    shape = dialect.shape(fields)
    following = dialect.shape(dialect.fields(line_at(text, position + len(line) + 1)))
    headed = headers.is_header(header, dialect, line)
    if starts_with_numbers(fields, shape):
        # As XFOIL's "1 1 Reynolds number fixed  Mach number fixed".
        is_prose = shape.count(WORD) > 2 * shape.count(NUMBER) and not re.search("[.,][0-9]", line)
        return None if is_prose and not (headed or following.startswith(NUMBER)) else dialect
    if not starts_with_a_name(line, shape):
        return None
    # A title may have a number too, so a row that starts with a name needs more to speak for it.
    numeric = dialect.separator or shape.count(NUMBER) >= len(shape) / 2
    if following == shape:
        return dialect if numeric and (headed or dialect.separator or shape.count(NUMBER) > 1) else None
    goes_on = starts_with_a_name("", following) or (following[1:] == shape[1:] and is_identifier(fields[0]))
    return dialect if numeric and headed and (not following or goes_on) else None


def may_be_lost_row(above: list[str], rows: Rows, first: str) -> bool:
    """Whether the last of the lines above the first row may be a row too."""
    *higher, line = above
    if headers.RULE.fullmatch(line):
        is_frame = rows.numbers > 1 and line in higher  # as above and below a header
        return set(line.strip()) == {"*"} and len(line.rstrip()) == len(first.rstrip()) and not is_frame
    header = next((each for each in reversed(higher) if not headers.RULE.fullmatch(each)), "")
    headed = headers.is_header(header, rows.dialect, first)
    if rows.has_no_values(line):
        return headed or "error" not in line.lower()  # which may head a column
    return rows.is_row(line, first) or (headed and rows.may_be_row(line))


def may_hide_columns(first: str, above: list[str], rows: Rows) -> bool:
    """Whether it has asterisks left of a wanted column, and no header to show how many fields they fill."""
    dialect = rows.dialect
    if dialect.separator or dialect.widths or not has_overflow(dialect.fields(first)[: rows.wanted[-1]]):
        return False
    header = next((each for each in reversed(above) if not headers.RULE.fullmatch(each)), "")
    return len(header.lstrip("#%! ").split()) != len(dialect.fields(first))


def has_overflow(fields: list[str]) -> bool:
    return any(field.startswith("**") for field in fields)


def may_have_decimal_comma(first: str, header: str, dialect: Dialect) -> bool:
    """Whether a row such as `1,5` stands under a single heading."""
    single = len(header.split()) == 1 and "," not in header and not headers.RULE.fullmatch(header)
    return dialect.separator == "," and single and bool(_DECIMAL_COMMAS.fullmatch(first))
