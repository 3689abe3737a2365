"""Finds a user's label in a simulator's output."""

import re


def pattern(label: str) -> str:
    """Whole words only, or "gain =" would be found in "loop_gain =" and "1/gain =". Padding may vary."""
    first, *others = map(re.escape, label.split())
    # The look back follows the first word, because `re` is far quicker at a pattern that opens with text.
    start = ""
    if label[0].isspace():
        start = rf"(?<!\S{first})"
    elif re.match(r"\w", label):
        start = rf"(?<!\w{first})(?<!\w[-/.]{first})"
    end = r"(?!\w)" if re.search(r"\w\s*$", label) else ""
    return r"[^\S\n]*".join([first + start, *others]) + end
