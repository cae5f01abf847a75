import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectral_sem as sem
from spectral_sem.latent.model.options import SemOptions
from spectral_sem.latent.model.specification import classify, specify
from spectral_sem.latent.model.syntax import Term, parse

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES = st.text(st.sampled_from("`~=+*#!;:\n\r \\'\"()-.1eNAcé{}$"), min_size=1) | st.text(
    min_size=1
)
PIECES = [*"abcf10+*~;\n(),-`#:|^", "=~", "~~", ":=", "NA", "c(", " + ", "0.5*", "a ~ b", "f =~ a"]


@SEEDED
@given(st.lists(NAMES, min_size=3, max_size=3, unique=True))
def test_any_quoted_name_is_read_back_as_one_name(names):
    factor, column, label = map(sem.quote_name, names)
    terms = parse(f"{factor} =~ {label}*{column} # note\n{column} ~ 1").terms
    assert terms == (Term(names[0], "=~", names[1], (), (names[2],)), Term(names[1], "~1", ""))


@SEEDED
@given(st.lists(NAMES, min_size=7, max_size=7, unique=True))
def test_names_never_change_the_structure_of_a_built_model(names):
    def build(own):
        speed = sem.speed_model(own[:4], nested={own[4]: own[1:4]}, name=own[5])
        return parse(sem.alpha_speed_model(speed, alpha=own[6:])).terms

    plain = list("abcdefg")
    renamed = dict(zip(plain, names, strict=True), Alpha="Alpha")
    wanted = [Term(renamed[t.lhs], t.op, renamed[t.rhs], t.values) for t in build(plain)]
    assert list(build(names)) == wanted


@SEEDED
@given(
    st.lists(
        st.sampled_from(["", " ", "\t", "\n", "\r\n", " # a ~ b\n", " ! `\n\n"]),
        min_size=5,
        max_size=5,
    )
)
def test_spacing_comments_and_line_breaks_do_not_matter(gaps):
    text = "f{}=~{}-0.5*a{}+{}b\n{}y ~ f".format(*gaps)
    assert parse(text) == parse("f =~ -0.5*a + b; y ~ f")


@settings(SEEDED, max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_understood_or_refused(tail):
    try:
        syntax = parse("g =~ u + v" + tail)
        parameters = specify(syntax, classify(syntax), 1, SemOptions(), {})
    except ValueError as error:
        assert re.search(r"Line \d|label|group", str(error))  # noqa: PT017
    else:
        assert parse("\n".join(map(str, syntax.terms))).terms == tuple(
            Term(term.lhs, term.op, term.rhs) for term in syntax.terms
        )
        assert len({(row.lhs, row.op, row.rhs) for row in parameters}) == len(parameters)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("f <~ x1 + x2", "Formative"),
        ("x1 | t1", "Thresholds"),
        ("x1 ~*~ x1", "Scaling"),
        ("y1 ~ a*x1\na == b", "Line 2.*'b' is no label"),
        ("y1 ~ a*x1\n0 < a < 1", "exactly one"),
        ("y1 ~ x1:", "missing"),
        ("y1 ~ x1 + x1*x2", "Products"),
        ("level: 1\ny1 ~ x1", "level:"),
        ("f =~ x1 + start(1)*x2", r"start\(\)"),
        ('f =~ x1 + equal("a")*x2', r"equal\(\)"),
        ('efa("e")*f =~ x1', r"efa\(\)"),
        ("y1 ~ log(x1)", r"log\(\)"),
        ("f =~ 0", "phantom"),
        ("y1 ~ alpha-power", "backticks"),
        ("y1 ~ alpha power", "backticks"),
        ("y1 ~ 10hz", "backticks"),
        ("y1 ~ `x1", "not closed"),
        ("y1 ~ x1 +", "missing"),
        ("y1 ~ x1 +\ny2 ~ x1", "exactly one"),
        ("y1 ~ x1\nx2", "exactly one"),
        ("y1 ~ x1 + x1", "twice"),
        ("f =~ x1 + x2\nx2 ~ f", "twice"),
        ("x1 ~~ x2\nx2 ~~ 0*x1", "twice"),
        ("y1 ~ y1", "itself"),
        ("y1 ~ Inf*x1", "must stand a number"),
        ("y1 ~ c(1, 2)*x1", "1 group"),
        ("y1 ~ 1*x1 + a*x1 + 2*x2 + a*x2", "fixed to 1.0 and 2.0"),
        ("y1 ~ a*x1\nd := a*b", "'b' is no label"),
        ("y1 ~ a*x1\nd := pnorm(a)", r"pnorm\(\)"),
        ("y1 ~ a*x1\nd := a a", "not expected"),
        ("y1 ~ a*x1\nd := " + "(" * 99 + "a" + ")" * 99, "deep"),
        ("# nothing", "empty"),
        ("f =~ " + "+".join(f"v{k}" for k in range(201)), "limit is 200"),
        ("y1 ~ x1" + " " * 1_000_000, "limit is 1,000,000"),
    ],
    ids=lambda value: value[:24],
)
def test_unsupported_syntax_is_refused_by_name(people, text, named):
    with pytest.raises(ValueError, match=named):
        sem.fit_sem(text, people)


def test_awkward_column_names_give_the_same_fit(people, two_factors):
    names = ["alpha-power", "Größe (µV)", "a`b", "y1 ~ x1 # $", "NA", 10]
    renamed = people.rename(
        columns=dict(zip(["x1", "x2", "x3", "y1", "y2", "y3"], names, strict=True))
    )
    fit = sem.fit_sem(
        "f =~ {} + {} + {}; `1/f` =~ {} + {} + {}".format(*map(sem.quote_name, names)), renamed
    )
    np.testing.assert_allclose(fit.parameters.est, sem.fit_sem(two_factors, people).parameters.est)
    assert list(fit.parameters.rhs[:6]) == list(map(str, names))
    fit.plot().canvas.draw()


def test_a_column_named_like_a_factor_or_label_is_pointed_out(people, two_factors):
    with pytest.warns(sem.StatisticsWarning, match="'f' was not used"):
        fit = sem.fit_sem(two_factors, people.assign(f=1.0))
    assert fit.fit_measures["df"] == 8
    with pytest.warns(sem.StatisticsWarning, match="'age' was not used.*label"):
        sem.fit_sem("y1 ~ age*x1", people)
