"""Read an R-style formula (Wilkinson and Rogers 1973; Bates et al. 2015). Nothing is evaluated."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import pandas as pd

from spectral_common.columns import find_column
from spectral_common.wording import listing

from .arithmetic import PLAIN_NAME, TRANSFORMS, Arithmetic, spell

# A number's distance from its person's mean, and that mean.
PERSON_PARTS = ("within", "between")
FUNCTIONS = ("factor", "scale", *PERSON_PARTS, *TRANSFORMS, "I")
# Marks a column after a bar, which is read as labels even if it is a number elsewhere.
GROUPING = "grouping"
MAX_TERMS = 200
_MAX_DEPTH = 20
_MAX_OPERANDS = 50
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(rf"`(?:[^`]|``)+`|{PLAIN_NAME}|{_NUMBER}[\w.]*|\|\||\S")


@dataclass(frozen=True)
class Variable:
    """A column, or one of `FUNCTIONS` of it or of ``arithmetic`` whose first column it is."""

    column: Any
    function: str | None = None
    arithmetic: Arithmetic | None = None

    @classmethod
    def of(cls, arithmetic: Arithmetic, function: str | None = None) -> "Variable":
        """Return a function of some arithmetic, which may be just a column."""
        plain = arithmetic.operation == "column"
        return cls(arithmetic.columns[0], function, None if plain else arithmetic)

    @property
    def argument(self) -> Arithmetic:
        """What the function is applied to."""
        return self.arithmetic or Arithmetic("column", value=self.column)

    @property
    def name(self) -> str:
        """The variable as R spells it."""
        text = self.argument.text
        return f"{self.function}({text})" if self.function in FUNCTIONS else text

    @property
    def columns(self) -> list[Any]:
        """The table's columns that it is made of."""
        return self.argument.columns

    @property
    def inputs(self) -> list[Any]:
        """What a prediction sets: its columns, but ``within(x)`` and ``between(x)`` themselves."""
        return [self.name] if self.function in PERSON_PARTS else self.columns


# The variables whose product a term is. The intercept is the product of none.
Term = tuple[Variable, ...]


@dataclass(frozen=True)
class RandomTerm:
    """Correlated effects of ``terms`` that vary over the levels of ``group``.

    ``split`` says that this is one part of a term that was written with ``||``.
    """

    terms: tuple[Term, ...]
    group: Term
    split: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        """The term as it is written in a formula."""
        slopes = [term_name(term) for term in self.terms if term]
        effects = " + ".join(["1" if () in self.terms else "0", *slopes])
        return f"({effects} | {term_name(self.group)})"


@dataclass(frozen=True)
class Formula:
    """An outcome, its fixed terms in R's order, and its random terms.

    With ``cbind(hits, misses)``, the outcome is the hits.
    """

    outcome: Variable
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...] = ()
    misses: Variable | None = None

    @property
    def outcomes(self) -> list[Variable]:
        """The variables to the left of the tilde."""
        return [self.outcome] if self.misses is None else [self.outcome, self.misses]

    @property
    def predictors(self) -> list[Variable]:
        """The variables of the fixed terms."""
        return variables_of(self.terms)

    @property
    def variables(self) -> list[Variable]:
        """Every variable to the right of the tilde."""
        random = [term for part in self.random for term in (*part.terms, part.group)]
        return variables_of([*self.terms, *random])


def term_name(term: Term) -> str:
    """Return a term as R spells it."""
    return ":".join(variable.name for variable in term) or "(Intercept)"


def variables_of(terms: Iterable[Term]) -> list[Variable]:
    """Return the variables of some terms, each once."""
    return list(dict.fromkeys(variable for term in terms for variable in term))


def parse_formula(text: str, table: pd.DataFrame) -> Formula:
    """Return the formula that ``text`` states about the columns of a table."""
    try:
        return _Parser(text, table).formula()
    except ValueError as error:
        bare = re.sub(r"`[^`]*`", "", text)
        odd = [c for c in map(str, table.columns) if spell(c) != c and c in bare and len(c) > 1]
        if not odd:
            raise
        raise ValueError(f"{error} Write {listing(map(spell, odd))} with the backticks.") from None


class _Parser:
    """Recursive descent, with R's precedence: ``^``, then ``:``, ``*`` and ``/``, ``+`` and ``-``.

    Each rule returns the terms that its part of the formula expands to.
    """

    def __init__(self, text: str, table: pd.DataFrame) -> None:
        self.text, self.table = text, table
        self.tokens = [*_TOKEN.findall(text), ""]
        self.position = self.depth = self.n_operands = 0
        self.seen: list[Variable] = []
        self.random: list[RandomTerm] = []

    def formula(self) -> Formula:
        if self.tokens.count("~") != 1 or self.tokens[0] == "~":
            self.refuse("needs an outcome, one ~ and predictors, as in 'exponent ~ group + age'")
        left = self.tokens[: self.tokens.index("~")]
        if "(" not in left and {"-", "*", "/", "^"} & set(left):
            self.refuse(
                "has arithmetic to the left of the ~. Put it inside I(), as in I(-1000/rt); for "
                "a proportion of trials, write cbind(hits, misses)"
            )
        outcome, misses = self.outcome()
        if not self.accept("~"):
            self.refuse("must have one outcome to the left of the ~. Fit each outcome by itself")
        terms = self.model_terms()
        if self.next in ("|", "||"):
            self.refuse("needs brackets round its random term, as in (1 | participant_id)")
        self.expect("", "an operator such as +")
        if not terms:
            self.refuse("has no fixed term. Keep the intercept, or add a predictor")
        formula = Formula(outcome, terms, tuple(self.random), misses)
        # In cbind(hits, n - hits) ~ n, or I(post - pre) ~ pre, the predictor is not the outcome.
        own = {v.column for v in formula.outcomes if len(v.columns) == 1}
        if both := [name for v in formula.variables for name in v.columns if name in own]:
            self.refuse(f"has {spell(both[0])} on both sides. Take it off one")
        return formula

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def accept(self, *wanted: str) -> str:
        """Move past the next token and return it if it is a wanted one."""
        token = self.next if self.next in wanted else ""
        self.position += bool(token)
        return token

    def expect(self, token: str, wanted: str) -> None:
        if self.next != token:
            self.unexpected(wanted)
        self.accept(token)

    def unexpected(self, wanted: str) -> NoReturn:
        self.refuse(f"{f'has {self.next!r}' if self.next else 'ends'} where {wanted} should be")

    def refuse(self, problem: str) -> NoReturn:
        raise ValueError(f"The formula {self.text!r} {problem}.")

    def model_terms(self) -> tuple[Term, ...]:
        """Read a sum that has an intercept unless it says otherwise, and sort it as R does."""
        outer, self.seen = self.seen, []
        terms = self.sum([()], whole=True)
        ordered = [tuple(sorted(term, key=self.seen.index)) for term in terms]
        self.seen = outer
        return tuple(sorted(ordered, key=len))

    def sum(self, terms: list[Term], whole: bool = False) -> list[Term]:
        sign = self.accept("+", "-") or "+"
        while sign:
            if whole and (number := self.accept("0", "1")):
                keep = (number == "1") == (sign == "+")
                terms = [term for term in terms if term]
                if keep:
                    terms.insert(0, ())
            elif whole and sign == "+" and self.depth == 0 and self.at_random_term():
                self.random_term()
            elif sign == "+":
                terms = self.distinct(terms + self.product())
            else:
                terms = self.without(terms, self.product())
            sign = self.accept("+", "-")
        return terms

    def without(self, terms: list[Term], removed: list[Term]) -> list[Term]:
        kept = [term for term in terms if set(term) not in map(set, removed)]
        if len(kept) == len(terms):
            self.refuse(
                f"takes away {listing(map(term_name, removed))}, which it does not hold. "
                "A minus removes a term; for a difference, write I(a - b)"
            )
        return kept

    def product(self) -> list[Term]:
        terms = self.interaction()
        while operator := self.accept("*", "/"):
            right = self.interaction()
            if operator == "*":
                terms = self.distinct(terms + right + self.cross(terms, right))
            else:
                terms = self.distinct(terms + self.cross([tuple(variables_of(terms))], right))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power()
        while self.accept(":"):
            terms = self.cross(terms, self.power())
        return terms

    def power(self) -> list[Term]:
        terms = base = self.atom()
        if self.accept("^"):
            order = self.exponent()
            if len(base) == 1:
                name = term_name(base[0])
                self.refuse(f"crosses {name} with itself. For a power, write I({name}^{order})")
            for _ in range(order - 1):
                terms = self.cross(base, terms)
        return terms

    def exponent(self) -> int:
        return int(self.accept(*"23456789") or self.unexpected("a whole number from 2 to 9"))

    def atom(self) -> list[Term]:
        if self.at_random_term():
            self.refuse("must add each random term by itself, as in '+ (1 | participant_id)'")
        if not self.accept("("):
            return [(self.variable(),)]
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.refuse(f"has brackets more than {_MAX_DEPTH} deep")
        terms = self.sum([])
        self.depth -= 1
        self.expect(")", "a closing bracket")
        return terms

    def at_random_term(self) -> bool:
        """Tell whether a bracket opens here that has a bar directly inside it."""
        depth = 0
        for token in self.tokens[self.position :]:
            depth += (token == "(") - (token == ")")
            if depth <= 0:
                break
            if depth == 1 and token in ("|", "||"):
                return True
        return False

    def random_term(self) -> None:
        self.accept("(")
        self.depth += 1
        terms = self.model_terms()
        bar = self.accept("|", "||") or self.unexpected("a bar")
        if not terms:
            self.refuse("has a random term with nothing in it. Write (1 | ...) for intercepts")
        outer, self.seen = self.seen, []
        groups = self.product()
        self.seen = outer
        self.depth -= 1
        self.expect(")", "a closing bracket")
        for group in groups:
            if any(variable.function for variable in group):
                self.refuse("must have plain columns after the bar. They are read as categories")
            labels = tuple(Variable(variable.column, GROUPING) for variable in group)
            parts = [terms] if bar == "|" else [(term,) for term in terms]
            self.random += [RandomTerm(part, labels, split=bar == "||") for part in parts]

    def outcome(self) -> tuple[Variable, Variable | None]:
        """Read the outcome, or the hits and the misses of ``cbind``."""
        if self.tokens[:2] != ["cbind", "("]:
            return self.variable(), None
        self.position = 2
        hits = self.argument("cbind")
        self.expect(",", "the comma of cbind(hits, misses)")
        misses = self.argument("cbind")
        self.expect(")", "the closing bracket of cbind(hits, misses)")
        return Variable.of(hits), Variable.of(misses)

    def variable(self) -> Variable:
        name = self.name()
        if not self.accept("("):
            variable = Variable(self.column(name))
        elif name in FUNCTIONS:
            variable = Variable.of(self.argument(name), name)
            self.expect(")", f"the closing bracket of {name}(), which takes one argument,")
            if name == "factor" and variable.arithmetic:
                self.refuse(f"has {variable.name}, but factor() takes a plain column")
        else:
            self.refuse(
                f"calls {name}(). A formula can use {listing(f'{f}(x)' for f in FUNCTIONS)}; "
                "for anything else, add a column to the table"
            )
        self.seen.append(variable)
        return variable

    def argument(self, function: str) -> Arithmetic:
        self.n_operands = 0
        arithmetic = self.arithmetic()
        if not arithmetic.columns:
            self.refuse(f"has no column inside {function}()")
        return arithmetic

    def arithmetic(self, operators: tuple[str, str] = ("+", "-")) -> Arithmetic:
        """Read a sum of products, or with ``*`` and ``/`` one such product."""

        def part() -> Arithmetic:
            return self.arithmetic(("*", "/")) if "+" in operators else self.signed_power()

        result = part()
        while operator := self.accept(*operators):
            result = Arithmetic(operator, (result, part()))
        return result

    def signed_power(self) -> Arithmetic:
        self.n_operands += 1
        if self.n_operands > _MAX_OPERANDS:
            self.refuse("has too much arithmetic in one term. Add a column to the table")
        if self.accept("-"):
            return Arithmetic("negative", (self.signed_power(),))
        base = self.operand()
        return Arithmetic("^", (base, self.signed_power())) if self.accept("^") else base

    def operand(self) -> Arithmetic:
        if re.fullmatch(_NUMBER, self.next):
            return Arithmetic("number", value=float(self.accept(self.next)))
        name = "brackets" if self.next == "(" else self.name()
        if not self.accept("("):
            return Arithmetic("column", value=self.column(name))
        if name not in ("brackets", *TRANSFORMS):
            self.refuse(
                f"calls {name}() inside another function, where only arithmetic and "
                f"{listing(f'{f}(x)' for f in TRANSFORMS)} can be. Add a column to the table"
            )
        inner = self.arithmetic()
        self.expect(")", "a closing bracket")
        return Arithmetic(name, (inner,))

    def name(self) -> str:
        token = self.next
        if token == ".":
            self.refuse("has a dot for all other columns. Name each predictor instead")
        quoted = len(token) > 2 and token.startswith("`")
        if not quoted and not re.fullmatch(PLAIN_NAME, token):
            self.unexpected("a column's name")
        self.position += 1
        return token[1:-1].replace("``", "`") if quoted else token

    def column(self, name: str) -> Any:
        return find_column(self.table, name)

    def cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        return self.distinct([tuple(dict.fromkeys(a + b)) for a in left for b in right])

    def distinct(self, terms: list[Term]) -> list[Term]:
        found = list({frozenset(term): term for term in terms}.values())
        if len(found) > MAX_TERMS:
            self.refuse(f"has more than {MAX_TERMS} terms. Leave out some interactions")
        return found
