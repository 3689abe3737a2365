"""The reference page against the docstrings that it is made from."""

import pytest

from docs.make_reference import PAGE, Reference


@pytest.fixture(scope="module")
def reference():
    return Reference()


def test_docstrings_describe_every_public_name_argument_and_field(reference):
    assert reference.gaps == []


def test_page_is_current(reference):
    is_current = PAGE.read_text(encoding="utf-8") == reference.text
    assert is_current, "docs/reference.md is stale: run `make reference`"
