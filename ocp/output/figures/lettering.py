"""The words in a figure: drawn as they were typed, in a font that has them, within their room."""

import textwrap
from functools import cache

from matplotlib.artist import Artist
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

POINTS_PER_INCH = 72
# More lines than this would leave no room for the curves, so the rest becomes an ellipsis.
MOST_LINES = 4
# Outlines are measured here; letters fitted to pixels come out up to this much wider.
HINTING = 1.04
# In font sizes. A line that would fit with letters this wide is not measured.
WIDEST_LETTER = 1.1


def make_literal(owner: Artist) -> None:
    """Keep every text written so far from being read as a formula.

    Tick numbers are not written until the figure is drawn, so they may still use mathtext.
    """
    for text in owner.findobj(Text):
        if words := text.get_text():
            # A control character has no glyph, and would make an SVG file invalid.
            text.set_text("".join(c if c >= " " or c == "\n" else " " for c in words))
            text.set_parse_math(False)
            _add_fallback_fonts(text)


def _add_fallback_fonts(text: Text) -> None:
    font = get_font(findfont(text.get_fontproperties()))
    missing = {c for c in text.get_text() if c != "\n" and not font.get_char_index(ord(c))}
    if families := {family for c in missing if (family := _family_with(c))}:
        text.set_fontfamily([*text.get_fontfamily(), *sorted(families)])


@cache
def _family_with(character: str) -> str | None:
    """An installed font that has the character. A "Last Resort" font has only placeholders."""
    for entry in sorted(fontManager.ttflist, key=lambda entry: entry.name):
        plain = (entry.style, entry.weight) == ("normal", 400) and "Last" not in entry.name
        try:
            if plain and get_font(entry.fname).get_char_index(ord(character)):
                return entry.name
        except (OSError, RuntimeError):
            continue  # Matplotlib's list of fonts can outlive a font's file.
    return None


def wrap(text: Text, inches: float) -> None:
    """Break the lines that are longer than `inches`.

    Matplotlib's own `wrap` measures a line with two dollar signs as mathtext, whatever
    `parse_math` says, and knows only the edges of the figure.
    """
    lines = [part for line in text.get_text().split("\n") for part in _broken(line, text, inches)]
    text.set_text("\n".join(lines))


def _broken(line: str, text: Text, inches: float) -> list[str]:
    parts, columns = [line], len(line)
    if columns * WIDEST_LETTER * float(text.get_fontsize()) <= inches * POINTS_PER_INCH:
        return parts
    while columns > 1 and (widest := max(_width(part, text) for part in parts)) > inches:
        # Half way to the length that would fit if all letters were equally wide.
        columns = max(1, int(max(map(len, parts)) * (1 + inches / widest) / 2))
        parts = textwrap.wrap(line, columns, max_lines=MOST_LINES, placeholder="…") or [""]
    return parts


def _width(line: str, text: Text) -> float:
    width, *_ = text_to_path.get_text_width_height_descent(line, text.get_fontproperties(), False)
    return HINTING * width / POINTS_PER_INCH
