import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp

CLEAN = """title = "Pêche"
[parameters]
r = 0.71
low = -1
[states.x]
rate = "r*x*(1 - x/80) - E*x"  # it's logistic
initial = 20
min = "low"
[controls.E]
[objective]
sense = "maximize"
running = "E*x"
[time]
horizon = 30
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "stock.toml"

    def call(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ocp.load(path)

    return call


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_way_of_saving_gives_the_same_problem(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.71", '"0.71"'),
        ("0.71", ".71"),
        ("20", "20."),
        ("-1", "−1"),
        ("-1", '"−1"'),
        ("r = ", "r\u00a0=\u202f"),
        ('"E*x"', "“E·x”"),
        ('"E*x"', "'E*x'"),
        ('"E*x"', '"""\n  E*x\n"""'),
        ("maximize", " Maximise"),
    ],
)
def test_any_way_of_typing_gives_the_same_problem(read, old, new):
    assert read(CLEAN.replace(old, new)) == read(CLEAN)


def test_text_is_left_as_it_is(read):
    title = "A “fair” price = .5 − it’s\u00a0low # really"
    assert read(CLEAN.replace("Pêche", title)).title == title


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("0.71", "0,71", r"line 3.*comma.*r = 0\.71"),
        ("0.71", "71%", r"line 3.*0\.05"),
        ("0.71", "", "line 3.*missing"),
        ("0.71", "1/2", 'line 3.*r = "1/2"'),
        ("0.71", "nan", r"parameters\.r: nan"),
        ("0.71", "2020-01-01", r"parameters\.r: 2020-01-01 is not a number"),
        ("0.71", "[0,71]", r"parameters\.r: a list"),
        ("low = ", "r = ", "line 4.*r is defined twice"),
        ("low = ", "δ = ", 'line 4.*quotes.*"δ"'),
        ("low = ", "low: ", "line 4.*name = value"),
        ("[controls.E]", "[controls.ε]", r'line 9.*\[controls\."ε"\]'),
        ("[controls.E]", "[states.x]", "line 9.*twice"),
        ("[controls.E]", "[[controls.E]]", r"controls\.E.*single brackets"),
        ("[controls.E]", "[controls E]", "line 9.*heading"),
        ('"E*x"', '"E*x', "line 12.*quotation mark"),
        ('"E*x"', r'"\alpha*x"', "line 12.*backslash"),
        ("30\n", "3,5", "line 14.*comma"),
        ("[parameters]\n", "", r"\[parameters\]"),
        ("Pêche", "a" * 2**20, "1 MB"),
        ("0.71", "[" * 5000, "nest"),
        ("0.71", "1" * 5000, "digits"),
        ("low = ", "a." * 100_000 + "a = ", "dots"),
        ("Pêche", "\0", "not a plain text file"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_a_bad_file_gets_its_name_the_place_and_the_fix(read, old, new, says):
    with pytest.raises(ocp.InputError, match=rf"stock\.toml: .*{says}"):
        read(CLEAN.replace(old, new))


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.text("\"'[]{}=.,\\#\n x1−δ“", max_size=4).map(str.encode) | st.binary(max_size=4),
)
def test_a_damaged_file_gives_a_problem_or_an_input_error(read, start, length, damage):
    content = CLEAN.encode()
    try:
        problem = read(content[:start] + damage + content[start + length :])
    except ocp.InputError as error:
        assert "stock.toml: " in str(error)
    else:
        assert ocp.Problem.from_dict(problem.to_dict()) == problem


def test_a_missing_file_gets_a_suggestion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml.txt").write_text("")
    for wrong, meant in (("lesliegower", "leslie-gower"), ("mine.toml", "mine.toml.txt")):
        with pytest.raises(ocp.InputError, match=f"Did you mean {meant}"):
            ocp.load(wrong)


def test_a_folder_does_not_hide_the_formulation_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("leslie-gower").mkdir()
    assert [state.name for state in ocp.load("leslie-gower").states] == ["x", "y"]


def test_loading_imports_nothing_heavy():
    code = "import sys, ocp; ocp.load('leslie-gower'); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"casadi", "scipy", "sympy", "matplotlib", "difflib", "openpyxl"} & set(
        modules.stdout.split()
    )


def test_the_reference_s_complete_files_load(read):
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8")
    files = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert files
    assert all(read(text).has_objective for text in files)
