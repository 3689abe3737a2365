"""The simulator sees the value that is recorded, within the bounds, and in a spelling that it reads."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oemde_client import InvalidInputError, ProblemMismatchError
from oemde_client.runner import Study, formats, spelling, templates
from oemde_core import Real
from tests.runner.processes import lines

LOGGED = """cat deck >> "$HERE/decks"; awk '{print "f =", ($1 - 0.004)^2}' deck"""


@pytest.fixture
def with_deck(study, tmp_path):
    def with_deck(deck, x="min = 0, max = 1", budget=20):
        (tmp_path / "deck").write_text(f"{deck}\n")
        return study(LOGGED, budget, simulation='templates = ["deck"]', x=x)

    return with_deck


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-3e-5, "-0.00003"),
        (7.071067811865475e-05, "0.000070710678118655"),
        (2.1e11, "210000000000.0"),
        (0.1 + 0.2, "0.30000000000000004"),
        (1e-12, "1.0e-12"),
        (6e23, "6.0e+23"),
        (0.0, "0.0"),
    ],
)
def test_default_spelling_has_a_point_and_no_exponent_at_ordinary_sizes(value, text):
    assert spelling.plain(value) == text


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.booleans())
def test_default_spelling_fits_twenty_characters_and_stays_within_the_bounds(value, is_lower_bound):
    low, high = (value, math.inf) if is_lower_bound else (-math.inf, value)

    text = spelling.plain(value, low, high)

    assert len(text) <= 20
    assert "." in text
    assert low <= float(text) <= high
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize("spec", ["8.4g", "8.2f", "10.3e", "8", "<10", ".3", "+9.3G", "12.6g", ".1%"])
@pytest.mark.parametrize("bounds", [(-1, 1), (0.004, 0.996), (-999.5, 25), (0.0123, 98.76)])
@settings(max_examples=15, derandomize=True, deadline=None)
@given(share=st.floats(0, 1), decade=st.integers(0, 12))
def test_format_writes_every_value_that_is_searched_in_full(spec, bounds, share, decade):
    form = formats.Format(f"{{{{x:{spec}}}}}", spec)
    real = formats.fitted(Real(*bounds), [form], lambda _: None)
    wanted = np.clip((real.min + share * (real.max - real.min)) / 10**decade, *bounds)
    value = float(real.grid().nearest(np.array(wanted)))

    text = form.write(value, real)

    read = float(f"{text[:-1]}e-2") if spec.endswith("%") else float(text)
    assert read == value
    assert real.min <= read <= real.max


@pytest.mark.parametrize(
    ("deck", "x"),
    [
        ("{{x:8.2f}}", "min = -0.996, max = 0.996"),
        ("{{x:8.4g}}", "min = -1, max = 1"),
        ("{{x:.1e}}", "min = 0.00414, max = 99.6, log = true"),
    ],
)
def test_record_is_what_the_simulator_saw_and_no_deck_runs_twice(
    with_deck, client, name, tmp_path, caplog, deck, x
):
    status = with_deck(deck, x, 30).run(client, workers=2)

    seen = sorted(map(float, lines(tmp_path / "decks")))
    real = status.problem.space.parameters[0]
    assert (status.failed, len(set(seen))) == (0, 30)
    assert seen == sorted(e.params["x"] for e in client.session(name).evaluations())
    assert real.min <= seen[0] < seen[-1] <= real.max
    assert "but the simulator gets" not in caplog.text


@pytest.mark.parametrize(("value", "text"), [(2.5e-4, " 0.00025"), (1e-7, " 1.0e-07"), (2.1e11, " 2.1e+11")])
def test_width_alone_takes_an_exponent_where_the_zeros_do_not_fit(value, text):
    assert formats.Format("{{x:8}}", "8").write(value) == text


def test_check_shows_the_value_that_the_simulator_saw(with_deck):
    assert with_deck("{{x:.2f}}", "min = 0, max = 0.996").check(at={"x": 0.996}).params == {"x": 0.99}


def test_session_that_knows_of_no_format_resumes_with_a_warning(with_deck, client, name, tmp_path, caplog):
    client.create_session(name, {"x": Real(0.996, 1.004)}, 6, seed=1)

    assert with_deck("{{x:.3f}}", "min = 0.996, max = 1.004", 6).run(client).evaluations == 6

    assert caplog.text.count("but the simulator gets") == 1


def test_point_to_try_is_recorded_as_the_simulator_sees_it(with_deck, client, tmp_path):
    runner = with_deck("{{x:.2f}}", budget=2)
    session = runner.create(client)
    session.add_many(({"x": x}, None) for x in (0.12345, 0.1201, 0.777))

    runner.run(client)

    assert [e.params["x"] for e in session.evaluations()] == [0.12, 0.78]
    assert lines(tmp_path / "decks") == ["0.12", "0.78"]


def test_study_ends_when_its_format_has_no_new_value(with_deck, client, tmp_path):
    with_deck("{{x:.1f}}", "min = 0.06, max = 0.44").run(client)

    assert sorted(lines(tmp_path / "decks")) == ["0.1", "0.2", "0.3", "0.4"]


@pytest.mark.parametrize(
    ("deck", "x", "message"),
    [
        ("{{x:5.2f}}", "min = -10, max = 1", "too narrow for -10.00"),
        ("{{x:2d}}", "min = 1, max = 100, integer = true", "too narrow for 100"),
        ("{{x:3}}", 'choices = ["air", "ferrite", "oil"]', "too narrow for ferrite"),
        ("{{x:.1f}}", "choices = [0.1, 0.25, 0.5]", "writes 0.25 as 0.2"),
        ("{{x:.2f}}", "min = 1e-5, max = 1e-3", r"x:\.2f"),
        ("{{x:4d}}", "min = 0, max = 1", "cannot format"),
    ],
)
def test_format_that_cannot_write_a_value_is_refused_before_a_session(
    with_deck, client, name, deck, x, message
):
    with pytest.raises(InvalidInputError, match=message):
        with_deck(deck, x).run(client)

    assert name not in [status.name for status in client.sessions()]


@pytest.mark.parametrize("stray", ["{{x*0.5}}", "{{ 2 * x }}", "{{-x}}", "{x}", "{{x}", "{x:8.2f}"])
def test_braces_around_a_parameter_that_are_no_placeholder_get_a_warning(with_deck, caplog, stray):
    with_deck(f"{{{{x}}}} {stray}").validate()

    assert f"deck: {stray} is no placeholder" in caplog.text


@pytest.mark.parametrize("deck", [".param x={{x}}\nR1 1 2 {x}", "{{x}} ${x}", "a = {{1, 2}}; b = {{x}}"])
def test_braces_of_the_simulators_own_get_no_warning(with_deck, caplog, deck):
    with_deck(deck).validate()

    assert not caplog.text


@pytest.mark.parametrize(
    ("x", "comment"),
    [
        ("min = 1e-9, max = 1e-6, log = true", "* with C = {{x:.3f}}"),
        ("min = 0, max = 0.04", "**plate of {{x:5.1f}} m"),
        ("choices = [0.125, 0.25]", "# {{x:.1f}}"),
        ("min = 1000, max = 99999, integer = true", ".title {{x:.2g}} turns"),
    ],
)
def test_format_in_a_comment_does_not_limit_the_search(with_deck, client, name, tmp_path, x, comment):
    with_deck(f"{{{{x}}}}\n{comment}", x, 2).run(client)

    seen = [float(line) for line in lines(tmp_path / "decks")[::2]]
    assert seen == pytest.approx([e.params["x"] for e in client.session(name).evaluations()], rel=1e-12)
    assert len(set(seen)) == 2


@pytest.mark.parametrize("deck", ["*       {{x:16.2f}}", "#define T {{x:.2f}}", "{{x:.2f}}\n# t {{x:.2f}}"])
def test_format_outside_a_comment_limits_the_search(with_deck, client, deck):
    assert with_deck(deck).create(client).status().problem.space.parameters[0].decimals == 2


def test_listed_value_that_fits_only_without_a_point_is_written_so(with_deck, tmp_path):
    with_deck("{{x:5}}", "choices = [1e-10]").check()

    assert lines(tmp_path / "decks") == ["1e-10"]


def test_format_that_cuts_off_a_part_of_the_range_gets_a_warning(with_deck, caplog):
    with_deck("{{x:f}}", "min = 1e-5, max = 1, log = true").validate()
    assert not caplog.text

    with_deck("{{x:f}}", "min = 1e-9, max = 1, log = true").validate()
    assert "only 1e-06 to 1.0 is searched" in caplog.text


@pytest.mark.parametrize("finer", ["{{x:.4f}}", "{{x:.4e}}", "{{x}}"])
def test_study_goes_on_with_a_finer_format_and_keeps_its_results(with_deck, client, caplog, finer):
    assert with_deck("{{x:.1f}}", "min = 0, max = 0.2", 6).run(client).evaluations == 3

    status = with_deck(finer, "min = 0, max = 0.2", 6).run(client)

    assert (status.evaluations, status.excluded) == (6, 0)
    assert "the session takes these changes: parameters.x: decimals" in caplog.text


def test_coarser_format_keeps_the_results_but_brings_no_other_change_along(with_deck, client, tmp_path):
    with_deck("{{x:.5f}}", budget=4).run(client)

    with pytest.raises(ProblemMismatchError, match=r"parameters\.x"):
        with_deck("{{x:.2f}}", "min = 0, max = 2").run(client)
    status = with_deck("{{x:.2f}}", budget=6).run(client)

    assert (status.evaluations, status.excluded) == (6, 0)
    assert status.problem.space.parameters[0].decimals == 2


def test_creating_a_session_without_its_templates_leaves_its_formats(with_deck, client, tmp_path):
    with_deck("{{x:.2f}}").create(client)
    (tmp_path / "deck").unlink()

    status = Study(tmp_path / "study.toml").create(client).status()

    assert status.problem.space.parameters[0].decimals == 2


@pytest.mark.parametrize("line", ["R1 1 2 {y}\n.param y=1k", "thickness ${y}", "{y*0.5}"])
def test_single_braces_around_a_parameter_that_the_simulator_never_gets_are_strays(line):
    assert len(list(templates.strays(line, ["x", "y"], filled=["x"]))) == 1
    assert not list(templates.strays(line, ["x", "y"], filled=["y"]))
    assert not list(templates.strays(f"load params.json\n{line}", ["x", "y"], filled=[]))
