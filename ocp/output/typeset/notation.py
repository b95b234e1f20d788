"""The markup of each notation, as templates in which %s stands for a part."""

import html
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ocp.symbolic.greek import GREEK

_COMMANDS = {letter: f"\\{name}" for name, letter in GREEK.items()}
_COMMANDS |= dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
_COMMANDS |= {"∞": r"\infty", "…": r"\dots", "ℋ": r"\mathcal{H}", "ℒ": r"\mathcal{L}"}
_LATEX_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {sign: rf"\ensuremath{{{command}}}" for sign, command in _COMMANDS.items()}
    | {sign: rf"\ensuremath{{{sign}}}" for sign in "<>|"}
    | {"−": "-", "≤": r"\ensuremath{\le}", "≥": r"\ensuremath{\ge}", "`": "'"}
)
# TeX would join -- into a dash, and '' or ,, into a quotation mark.
_LIGATURE = re.compile(r"([-',])(?=\1)")


@dataclass(frozen=True)
class Notation:
    escape: Callable[[str], str]
    letter: Callable[[str], str]
    marks: Mapping[str, str]


def _printable(text: str) -> str:
    return "".join(" " if unicodedata.category(sign)[0] in "CZ" else sign for sign in text)


def _latex_text(text: str) -> str:
    return _LIGATURE.sub(r"\1{}", _printable(text).translate(_LATEX_ESCAPES))


def _latex_letter(letter: str) -> str:
    if letter in _COMMANDS:
        return _COMMANDS[letter] + " "
    return letter if letter.isascii() and letter != "_" else rf"\textit{{{_latex_text(letter)}}}"


TEXT = Notation(
    _printable,
    str,
    {sign: f" {sign} " for sign in ("+", "-", "=", "<", ">", "<=", ">=")}
    | dict.fromkeys(("number", "function", "inline"), "%s")
    | dict.fromkeys(("(", "tall("), "(")
    | dict.fromkeys((")", "tall)"), ")")
    | {"negate": "-", "times": "*", "dot": "*", ",": ", ", "if": "   if "}
    | {"power": "%s^%s", "heading": "%s\n", "paragraph": "%s\n", "display": "%s\n"}
    | {"line": "    %s\n", "more": "%s", "integral": "integral from %s to %s of ", "dt": " dt"},
)
LATEX = Notation(
    _latex_text,
    _latex_letter,
    {sign: f" {sign} " for sign in "+-=<>"}
    | {
        "<=": r" \le ",
        ">=": r" \ge ",
        "negate": "-",
        "times": r"\,",
        "dot": r" \cdot ",
        ",": ", ",
        "if": r" \quad\text{if}\quad ",
        "(": "(",
        ")": ")",
        "tall(": r"\Bigl(",
        "tall)": r"\Bigr)",
        "number": "%s",
        "word": r"\textit{%s}",
        "upright": r"\textrm{%s}",
        "function": r"\operatorname{%s}",
        "subscript": "%s_{%s}",
        "power": "%s^{%s}",
        "fraction": r"\frac{%s}{%s}",
        "sqrt": r"\sqrt{%s}",
        "abs": r"\left|%s\right|",
        "'": r"\dot{%s}",
        "''": r"\ddot{%s}",
        "partial": r"\partial ",
        "integral": r"\int_{%s}^{%s} ",
        "floor": r"\left\lfloor %s\right\rfloor ",
        "cases": (
            r"\left\{\begin{array}{@{}ll@{}}%s & \text{if } %s \\ %s & \text{otherwise}"
            r"\end{array}\right\}"
        ),
        "dt": r"\,dt",
        "inline": "$%s$",
        "heading": "\\subsection*{%s}\n",
        "paragraph": "%s\n",
        "display": "\\begin{align*}\n%s\\end{align*}\n",
        "line": "& %s \\\\\n",
        "more": "& \\qquad {}%s \\\\\n",
    },
)
_TALL = '<mo minsize="2em" maxsize="2em">%s</mo>'
_CASE = '<mtd columnalign="left" style="text-align: left">%s</mtd>'
MATHML = Notation(
    lambda text: html.escape(_printable(text)),
    lambda letter: f"<mi>{html.escape(letter)}</mi>",
    {
        sign: f'<mo form="infix">{shown}</mo>'
        for sign, shown in {
            "+": "+",
            "-": "−",
            "=": "=",
            "<": "&lt;",
            ">": "&gt;",
            "<=": "≤",
            ">=": "≥",
            "dot": "⋅",
            ",": ",",
        }.items()
    }
    | {sign: f'<mo stretchy="false">{sign}</mo>' for sign in "()"}
    | {f"tall{sign}": _TALL % sign for sign in "()"}
    | {
        "negate": '<mo form="prefix">−</mo>',
        "times": '<mo lspace="0" rspace="0.17em">&#x2062;</mo>',
        "if": '<mspace width="1em"/><mtext>if</mtext><mspace width="1em"/>',
        "number": "<mn>%s</mn>",
        "word": '<mi style="font-style: italic">%s</mi>',
        "upright": "<mtext>%s</mtext>",
        "function": "<mi>%s</mi>",
        "subscript": "<msub><mrow>%s</mrow><mrow>%s</mrow></msub>",
        "power": "<msup><mrow>%s</mrow><mrow>%s</mrow></msup>",
        "fraction": "<mfrac><mrow>%s</mrow><mrow>%s</mrow></mfrac>",
        "sqrt": "<msqrt>%s</msqrt>",
        "abs": "<mrow><mo>|</mo>%s<mo>|</mo></mrow>",
        "'": '<mover>%s<mtext style="font-size: 1.5em">.</mtext></mover>',
        "''": '<mover>%s<mtext style="font-size: 1.5em">..</mtext></mover>',
        "partial": '<mo lspace="0" rspace="0">∂</mo>',
        "integral": "<msubsup><mo>∫</mo><mrow>%s</mrow><mrow>%s</mrow></msubsup>",
        "floor": "<mrow><mo>⌊</mo>%s<mo>⌋</mo></mrow>",
        "cases": (
            f"<mrow><mo>{{</mo><mtable><mtr>{_CASE % '%s'}{_CASE % '<mtext>if&#xA0;</mtext>%s'}"
            f"</mtr><mtr>{_CASE % '%s'}{_CASE % '<mtext>otherwise</mtext>'}</mtr></mtable>"
            "<mo>}</mo></mrow>"
        ),
        "dt": '<mspace width="0.17em"/><mi>d</mi><mi>t</mi>',
        "inline": "<math>%s</math>",
        "heading": "<h3>%s</h3>\n",
        "paragraph": "<p>%s</p>\n",
        "display": '<div class="equations" style="overflow-x: auto">\n%s</div>\n',
        "line": '<div style="margin: 0.5em 2em"><math displaystyle="true">%s</math></div>\n',
        "short": '<math style="margin: 0.2em 0 0.2em 1.85em">%s</math>\n',
        "more": '<div style="margin: 0.5em 4em"><math displaystyle="true">%s</math></div>\n',
    },
)
