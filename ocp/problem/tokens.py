"""Text as people type or paste it, cut into numbers, names and signs."""

import re
import unicodedata
from itertools import groupby
from typing import NamedTuple

from ocp.errors import InputError

SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("·×⋅∙•∗✕\N{INVISIBLE TIMES}", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff", "")
    | {"ˆ": "^", "√": " sqrt ", "∞": "inf"}
)
NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER.pattern})|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>=]=|\S)"
)


class Token(NamedTuple):
    """`kind` is "number", "name", "end", or the sign itself."""

    kind: str
    text: str
    start: int


def plain(text: str) -> str:
    """`text` with pasted signs, superscripts, subscripts and odd spaces in their typed form."""
    if not text.isascii():
        runs = groupby(text.translate(SIGNS), _is_superscript)
        text = "".join(f"^({''.join(run)})\0" if raised else "".join(run) for raised, run in runs)
        text = unicodedata.normalize("NFKC", text).translate(SIGNS)
        if re.search(r"\0\s*(\^|\*\*)", text):
            raise InputError("a power of a superscript is ambiguous. Use brackets: (x^2)^3.")
        text = text.replace("\0", "")
    return " ".join(text.split())


def _is_superscript(sign: str) -> bool:
    return unicodedata.decomposition(sign).startswith("<super>")


def tokenize(text: str) -> list[Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        word = "^" if match[0] == "**" else match[0]
        kind = word if match.lastgroup == "sign" else str(match.lastgroup)
        tokens.append(Token(kind, word, match.start()))
    return [*tokens, Token("end", "", len(text))]
