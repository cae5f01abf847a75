"""Find a font for every letter of a label, as matplotlib's own has no Chinese, for one."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any
from warnings import catch_warnings, filterwarnings

from .warning import warn

# One letter, or the code that stands for one.
LETTER = re.compile(r"<U\+[0-9A-F]{4,6}>|\\\$|.")

_FOR_A_BROWSER = ContextVar("for_a_browser", default=False)


@contextmanager
def for_a_browser() -> Iterator[None]:
    """Keep the letters that no font here has, since the reader's browser will draw them."""
    token = _FOR_A_BROWSER.set(True)
    try:
        with catch_warnings():
            filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            yield
    finally:
        _FOR_A_BROWSER.reset(token)


def columns(text: str) -> int:
    """Return the width of a line in ordinary letters; a Chinese character counts as two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def lacking(text: str) -> list[str]:
    """Return the letters of a text that matplotlib's present font does not have."""
    if text.isascii():
        return []
    from matplotlib.font_manager import FontProperties, findfont

    known = _letters(findfont(FontProperties()))
    return [x for x in dict.fromkeys(text) if not x.isascii() and ord(x) not in known]


def drawable(text: str) -> str:
    """Return the text with a code such as ``<U+60A3>`` for each letter that no font here has."""
    codes = {ord(x): f"<U+{ord(x):04X}>" for x in lacking(text) if _family_with(x) is None}
    if not codes or _FOR_A_BROWSER.get():
        return text
    warn(
        "No font on this computer has some letters of a label, so the figure shows their Unicode "
        "numbers. Install a font for that script, such as Noto Sans CJK, or rename the label."
    )
    return text.translate(codes)


def give_fonts(label: Any) -> None:
    """Add to a matplotlib Text the fonts that its letters need."""
    if needed := [name for x in lacking(label.get_text()) if (name := _family_with(x))]:
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *needed])))


@cache
def _letters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    return next((name for name, path in _families().items() if ord(letter) in _letters(path)), None)


@cache
def _families() -> dict[str, str]:
    """Return the file of each installed family, the sans-serif ones first."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # matplotlib lists the fonts once, and misses those that were installed since.
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # as for fonts of coloured pictures
            fontManager.addfont(path)
    fonts = [
        font
        for font in fontManager.ttflist
        if font.style == "normal"
        and font.weight in (400, 500, "normal", "regular")
        and "lastresort" not in font.name.lower().replace(" ", "")  # it has a box for everything
    ]
    fonts.sort(key=lambda font: (not re.search("Sans|Hei|Gothic", font.name), font.name))
    return {font.name: font.fname for font in fonts}
