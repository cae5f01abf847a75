"""Which rows are used, who is a person, and what is the effect: one answer for every analysis.

Choose rows, from a mapping or from the words of ``--where``::

    where = parse_where(["ch_name=Cz,Fz", "method=fooof"])
    table = select_rows(table, where)  # or matching_rows, for a mask

Tell people apart. ``participant`` is a column, ``"auto"`` (or None) to find it by its name, or
``"none"`` if each row is another person. Rows that repeat within a person never count as people::

    people = read_people(table, participant)  # named_people refuses rows without a name
    column = participant_column(table, participant)  # for a model of the repeats; None if none
    table = one_row_each(table, participant, within=["condition"])  # refuses repeats
    table = one_row_each(table, participant, average="ch_name")  # averages them on request

State the effect: two groups, two conditions of the same people, or a covariate::

    design = Design.read(table, group="diagnosis", levels=("AD", "control"))
    people = design.people(table, table[["exponent"]])

It may be adjusted for other columns, and tested in each condition and as an interaction.
`spectral_sem.inference.effects` shows that, and estimates it.
"""

from .conditions import ByCondition, label_order
from .effect import COVARIATE, LEVEL, Design, cohens_d
from .people import (
    PERSON,
    Average,
    named_people,
    one_row_each,
    participant_column,
    read_people,
    refuse_matrix,
    side_by_side,
)
from .planning import contrasts, find_control, plan_effects
from .rows import Where, matching_rows, note_failed, note_left_out, parse_where, select_rows
from .terms import Terms

__all__ = [
    "COVARIATE",
    "LEVEL",
    "PERSON",
    "Average",
    "ByCondition",
    "Design",
    "Terms",
    "Where",
    "cohens_d",
    "contrasts",
    "find_control",
    "label_order",
    "matching_rows",
    "named_people",
    "note_failed",
    "note_left_out",
    "one_row_each",
    "parse_where",
    "participant_column",
    "plan_effects",
    "read_people",
    "refuse_matrix",
    "select_rows",
    "side_by_side",
]
