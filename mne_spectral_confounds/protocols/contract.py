"""What a recipe offers so that a cohort can be run through it and reported."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

import pandas as pd

from . import recipes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESEARCH_ONLY = "This is a research measure, not a diagnosis."


@dataclass(frozen=True)
class Section:
    """A part of the report.

    Attributes
    ----------
    title : str
        Plain text.
    blocks : sequence of str, DataFrame or Figure
        Paragraphs of plain text, tables and figures, the conclusion first. The report escapes
        all text and closes the figures.
    tables : mapping of str to DataFrame
        Unrounded results, written beside the report as ``<key>.tsv``.
    """

    title: str
    blocks: Sequence["str | pd.DataFrame | Figure"]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A protocol's results for every recording of a run, and what the user asked of them.

    Attributes
    ----------
    tables : mapping of str to DataFrame
        The tables of `Protocol.measure`, stacked over recordings. Each starts with
        ``participant_id``, ``session``, ``task`` and ``run``.
    participants : DataFrame
        ``participant_id`` and the columns of the participants table, if there is one.
    group, covariate : str or None
        Columns of ``participants``.
    control : str or None
        The level of ``group`` that the others are compared with, if the user named one.
    options : mapping
        The options that `Protocol.measure` was given.
    """

    tables: Mapping[str, pd.DataFrame]
    participants: pd.DataFrame
    group: str | None = None
    control: str | None = None
    covariate: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """A recipe as ``spectral-confounds run --protocol NAME`` sees it.

    Attributes
    ----------
    measure : callable
        ``measure(raw, person, **options)`` gives the tables of one recording by name; each is
        stacked into ``<name>.tsv``. ``person`` is that row of the participants table, with
        lower-case keys, and may be empty. ``raw`` is left as it was.
    report : callable
        Turns a `Study` of one recording or many into sections of the report.
    methods : callable
        ``methods(**options)`` gives the paragraph for a methods section.
    options : mapping of str to str
        The keywords that ``--set NAME=VALUE`` may give, each with a line of help.
    needs : sequence of str
        The keys of ``person`` that `measure` reads; a recording is redone when they change.
    extra : tuple of str, or None
        A module that must be installed, and the extra that brings it.
    """

    measure: Callable[..., Mapping[str, pd.DataFrame]]
    report: Callable[[Study], Sequence[Section]]
    methods: Callable[..., str]
    options: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[str] = ()
    extra: tuple[str, str] | None = None


def list_protocols() -> list[str]:
    """Return the names of the protocols, without importing any."""
    return sorted(module.name.replace("_", "-") for module in iter_modules(recipes.__path__))


def get_protocol(name: str) -> Protocol:
    """Return the protocol of that name."""
    if name.replace("_", "-") not in list_protocols():
        raise ValueError(f"protocol={name!r} is unknown. Choose from {list_protocols()}.")
    return import_module(f"{recipes.__name__}.{name.replace('-', '_')}").PROTOCOL
