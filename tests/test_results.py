"""The committed results are what the code gives today."""

import ast
import re
from pathlib import Path

import pytest

import ocp
from results.remake import HERE, remake
from results.source.rows import numbers, statement


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    remake(folder)
    return folder


def page(folder):
    return Path(folder, "README.md").read_text(encoding="utf-8")


def test_the_committed_page_is_not_stale(fresh):
    assert page(HERE) == page(fresh), "Run `python -m results.remake`, and read what changed."


def test_the_figures_shown_are_those_made_and_those_committed(fresh):
    shown = set(re.findall(r"\]\((\S+\.png)\)", page(fresh)))
    assert {path.name for path in fresh.iterdir()} == {"README.md", *shown}
    assert {path.name for path in HERE.glob("*.png")} == shown
    planned = {each.name for each in ocp.list_formulations() if each.controls}
    planned -= {"noisy-logistic", "hake"}
    assert {f"{name}-plan.png" for name in planned} <= shown
    assert sum(path.stat().st_size for path in HERE.glob("*.png")) < 1_200_000


def test_every_difference_has_a_reason():
    differing = [line for line in page(HERE).splitlines() if "**differs**" in line]
    assert differing
    assert all(line.split("|")[-2].strip() for line in differing)


def test_the_printed_effort_is_reproduced_and_is_not_the_optimum():
    assert "| 0.6513 | 0.65128 | agrees |" in page(HERE)
    assert "| 2.25, 4.6411, 0.6513 | 3.92956, 1.34682, 0.38908 | **differs** |" in page(HERE)


@pytest.mark.parametrize(
    ("printed", "computed", "verdict"),
    [
        ("1.50, -2", [1.504, -2.4], "agrees"),
        ("1.50", 1.507, "within one in the last digit"),
        ("1.50", 1.52, "differs"),
        ("1.50, 2.00", [1.5, -2.0], "differs"),
        ("1.234567891234", 1.23456789, "agrees to 7 digits or more"),
        ("1.234567891234", 1.23457, "differs"),
    ],
)
def test_a_verdict_follows_from_the_printed_digits(printed, computed, verdict):
    assert numbers("", printed, computed).verdict == verdict


def test_statements_agree_only_if_they_are_the_same():
    verdicts = [statement("", "stable", found).verdict for found in ("stable", "unstable")]
    assert verdicts == ["agrees", "differs"]


def test_only_the_public_api_is_used():
    nodes = [node for path in HERE.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    assert {name for name in modules if name.split(".")[0] == "ocp"} == {"ocp"}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {node.attr for node in attributes if ast.unparse(node.value) == "ocp"} <= {*ocp.__all__}
    private = [node for node in attributes if node.attr.startswith("_")]
    assert all(ast.unparse(node.value) == "self" for node in private)
