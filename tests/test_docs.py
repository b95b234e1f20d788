"""The examples in the README and the manual run, each page in an empty folder of its own.

A complete `toml` block is loaded, and saved if its first line names a file. A `toml fragment` is
laid over the page's first problem, and loaded. A `csv NAME` block is saved. In an `sh` block
each `ocp` command must exit with 0, or with the status that a comment gives. Each line of a
`text printed` block must have been printed by then. The CSV files that a page links to are at hand.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import ocp
from ocp.cli import COMMANDS
from ocp.verification.findings import Condition

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def words(text):
    return [line.split() for line in text.splitlines()]


def overlaid(tables, more):
    return tables | {
        key: overlaid(tables[key], one) if isinstance(tables.get(key), dict) else one
        for key, one in more.items()
    }


@pytest.mark.filterwarnings("ignore::ocp.UnverifiedWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for table in re.findall(r"\]\(([^)]+\.csv)\)", page.read_text("utf-8")):
        shutil.copy(page.parent / table, tmp_path)
    names, printed, base = {}, "", None
    for language, text in re.findall(
        r"^```([^\n]*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            printed += capsys.readouterr().out
        elif language == "text printed":
            assert [line for line in words(text) if line not in words(printed)] == []
        elif language == "toml":
            named = re.match(r"# (\S+\.toml)\n", text)
            file = Path(named[1] if named else "example.toml")
            file.write_text(text, "utf-8")
            assert ocp.load(file).states
        elif language == "toml fragment":
            first = min(tmp_path.glob("*.toml"), key=lambda file: file.stat().st_mtime_ns)
            base = base or tomllib.loads(first.read_text("utf-8"))
            assert ocp.Problem(**overlaid(base, tomllib.loads(text))).states
        elif language.startswith("csv "):
            Path(language.removeprefix("csv ")).write_text(text, "utf-8")
        elif language == "sh":
            for line in re.findall(r"(?:^|\.venv/bin/)ocp (.*)", text, re.M):
                status = re.search(r"# exits with (\d)", line)
                result = run(*shlex.split(line, comments=True))
                assert result.status == (int(status[1]) if status else 0), f"{line}: {result.err}"
                printed += result.out


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?<!")\]\((?!http)([^)#]+)', page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", text, re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_check_and_bundled_problem_is_documented():
    checks, papers = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("verification.md", "papers.md")
    )
    assert [name for name in Condition if f"\n| {name} |" not in checks] == []
    assert [one.name for one in ocp.list_formulations() if f"| `{one.name}` |" not in papers] == []


def test_every_command_option_and_function_is_documented(run):
    commands, functions = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("commands.md", "api.md")
    )
    for command in COMMANDS:
        options = set(re.findall(r"--[a-z-]+", run(command, "--help").out))
        assert [word for word in [f"`{command}", *options] if word not in commands] == []
    assert [name for name in ocp.__all__ if f"`{name}" not in functions] == []
