"""Finds a user's label in a simulator's output."""

import re


def pattern(label: str) -> str:
    """Whole words only, or "gain =" would be found in "loop_gain =" and "1/gain =". Padding may vary."""
    words = r"[^\S\n]*".join(map(re.escape, label.split()))
    start = r"(?<!\w)(?<!\w[-/.])" if re.match(r"\w", label) else ""
    start = r"(?<!\S)" if label[0].isspace() else start
    end = r"(?!\w)" if re.search(r"\w\s*$", label) else ""
    return start + words + end
