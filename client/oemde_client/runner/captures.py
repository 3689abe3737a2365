"""The number in a regex's group: a whole number or a whole column, and never a part of either."""

import re

from oemde_client.runner import numbers
from oemde_client.runner.numbers import UnreadableError
from oemde_core.checks import shown

_FIXED_WIDTH = re.compile(r"\(\.\{\d+\}\)")
_QUOTED = re.compile(r'\s*"([^"]*)"\s*')
_EXCLUDED = re.compile(r"\[\^([^\]]*)\]")
_SEPARATORS = ",:/&=#@!~"
_FRACTION = r"\.\d+(?:[eEdD][-+]\d+)?"
_FULL_FIELD = re.compile(rf" *[-+]?(?:\d+|\d*{_FRACTION})")
# Digits, with the commas that one number may have.
_ONE_NUMBER = re.compile(r"[-+]?(?:\d+,\d+|\d{1,3}(?:,\d{3})+(?:\.\d+)?)(?:[eE][-+]?\d+)?(?!\.?\d|,[-\d])")
# 1.234,5 and 12,34,567, which are taken for one number only after a label.
_LOCAL_NUMBER = re.compile(
    r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+,\d+|[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d+)?)(?!\.?\d|,[-\d])"
)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?![\d.,eE]|\s+[-+.]?\d)")
# Fortran leaves no space before a sign. An imaginary part is no column.
_SIGNED_COLUMN = re.compile(rf"[-+](?>\d*{_FRACTION})(?![ij])")


def number(match: re.Match[str], decimal_comma: bool, group: int | str | None = None) -> float:
    r"""A pattern such as ([\d.]+) takes 1.5 out of -1.5e-3. That is refused."""
    group = group or min(match.re.groups, 1)
    found, (start, end) = match[group], match.span(group)
    pattern = match.re.pattern
    if quoted := _QUOTED.fullmatch(found):
        return numbers.only(quoted[1], decimal_comma)
    value = numbers.only(found, decimal_comma)
    before = match.string[match.string.rfind("\n", 0, start) + 1 : start]
    line_end = match.string.find("\n", end)
    after = match.string[end : line_end if line_end >= 0 else None]
    lost = r"\d[eEdD]\Z" if found[0] in "-+" else r"(?:[-−\d.]|\d[eEdD]\+?)\Z"
    cut = not found[0].isspace() and re.search(lost, before[-3:]) and "-(" not in pattern
    if cut and not (_FIXED_WIDTH.search(pattern) and _ends_with_field(before, found)):
        raise UnreadableError(f"the regex takes only {found!r} out of {before[-3:] + found!r}")
    if (
        end < match.end()
        or found[-1].isspace()
        or _column_follows(pattern, before, found, after, decimal_comma)
    ):
        return value
    try:
        if numbers.leading(found + after, decimal_comma)[0] == value:
            return value
        doubt = f"the regex takes only {found!r} out of {shown(found + after)}"
    except UnreadableError as error:
        doubt = str(error)
    raise UnreadableError(f"{doubt}. If the number does end there, let the regex match what follows it too")


def _ends_with_field(before: str, found: str) -> bool:
    if "." in found and re.search(rf"{_FRACTION}\Z", before):  # one number cannot have two points
        return True
    return len(before) >= len(found) and bool(_FULL_FIELD.fullmatch(before[-len(found) :]))


def _column_follows(pattern: str, before: str, found: str, after: str, decimal_comma: bool) -> bool:
    """Whether the text after the group is the row's next column, though it could continue a number."""
    whole = found.lstrip() + after
    separators = set(_SEPARATORS).intersection("".join(_EXCLUDED.findall(pattern)))
    if after[:1] in separators - ({","} if decimal_comma else set()):  # as in ([^,]+)
        return True
    if re.match(r",\d", after) and not decimal_comma:
        is_one_number = _ONE_NUMBER.match(whole) or (before.strip() and _LOCAL_NUMBER.match(whole))
        return before.endswith(",") or not is_one_number
    if re.match(r" \d{3}(?![\d/])", after):
        # Only as a label's single value, or between a word and a unit, is 12 345.6 taken for one number.
        grouped, label = _GROUPED.match(whole), before.rstrip()
        has_unit = (
            grouped and label[-1:].isalpha() and re.fullmatch(r" [^\W\d]\S*\s*", whole[grouped.end() :])
        )
        return not (has_unit or (grouped and label.endswith(("=", ":"))))
    if _SIGNED_COLUMN.match(after):
        return True
    if not _FIXED_WIDTH.search(pattern):
        return False
    if "." in found and re.match(r"\d*\.\d", after):
        return True
    field = after[: len(found)]
    return len(field) == len(found) and (set(field) == {"*"} or bool(_FULL_FIELD.fullmatch(field)))
