"""Which failures have the same cause."""

import re

# What differs between failures of one cause: ids, addresses, and numbers that are measured or counted.
_NUMBER = re.compile(
    r"\d+-[a-z]{4}\b|0x[\da-f]+|[-+]?(?<![\w.])\d+(?:\.\d*)?(?:[ed][-+]?\d+)?", re.IGNORECASE
)
# The number after such a word names the cause.
_BEFORE_A_CODE = re.compile(r"(exit|status|code|signal|error|errno|command)[ :=#]*$", re.IGNORECASE)


def headline(reason: str | None) -> str:
    """Its first line. If that only introduces a simulator's output, the output's last line follows it."""
    first, *rest = (reason or "").strip().split("\n")
    return f"{first} {rest[-1].strip()}" if rest and first.endswith(":") else first


def key(reason: str | None) -> str:
    def blanked(number: re.Match[str]) -> str:
        before = number.string[max(number.start() - 12, 0) : number.start()]
        is_code = number[0].lstrip("-").isdecimal() and _BEFORE_A_CODE.search(before)
        return number[0] if is_code else "#"

    return " ".join(_NUMBER.sub(blanked, headline(reason)).split())
