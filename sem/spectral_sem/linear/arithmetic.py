"""Arithmetic on columns, as a formula has it inside ``I()``, ``cbind()`` and other functions."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

PLAIN_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def spell(column: Any) -> str:
    """Return a column's name as a formula must have it: between backticks unless it is plain."""
    name = str(column)
    plain = re.fullmatch(PLAIN_NAME, name) and name != "."
    return name if plain else "`" + name.replace("`", "``") + "`"


@dataclass(frozen=True)
class Arithmetic:
    """An operation on operands, or with none a ``"column"`` or ``"number"`` held in ``value``.

    An operation is one of R's five operators, ``"negative"``, ``"brackets"`` or a transform.
    """

    operation: str
    operands: tuple["Arithmetic", ...] = ()
    value: Any = None

    @property
    def text(self) -> str:
        """The arithmetic as R spells it."""
        if self.operation == "column":
            return spell(self.value)
        if self.operation == "number":
            return f"{self.value:.15g}"
        parts = [operand.text for operand in self.operands]
        if self.operation in _OPERATORS:
            space = "" if self.operation in "/^" else " "
            return f"{space}{self.operation}{space}".join(parts)
        if self.operation == "negative":
            return f"-{parts[0]}"
        return f"({parts[0]})" if self.operation == "brackets" else f"{self.operation}({parts[0]})"

    @property
    def columns(self) -> list[Any]:
        """The columns that it uses, each once."""
        if self.operation == "column":
            return [self.value]
        return list(dict.fromkeys(name for part in self.operands for name in part.columns))

    def evaluate(self, numbers: dict[Any, Any]) -> Any:
        """Return the result for the columns' numbers; it is not finite where it does not exist."""
        if self.operation == "column":
            return numbers[self.value]
        if self.operation == "number":
            return self.value
        functions: dict[str, Any] = {"negative": np.negative, "brackets": np.positive}
        function = (functions | _OPERATORS | TRANSFORMS)[self.operation]
        with np.errstate(all="ignore"):
            return function(*(operand.evaluate(numbers) for operand in self.operands))
