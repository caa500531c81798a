"""Rules for the source that ruff, mypy and import-linter don't check."""

import ast
import re
from collections import defaultdict

from support import ROOT

SOURCES = {path: path.read_text(encoding="utf-8") for path in sorted((ROOT / "lsmodels").rglob("*.py"))}
NODES = [(path, node) for path, text in SOURCES.items() for node in ast.walk(ast.parse(text))]
MOST_ANY_PER_1000_LINES = 10


def test_any_is_rare():
    text = "".join(SOURCES.values())
    assert len(re.findall(r"\bAny\b", text)) <= MOST_ANY_PER_1000_LINES * text.count("\n") / 1000


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, node in NODES:
        if isinstance(node, ast.ClassDef):
            homes[node.name.lstrip("_")].append(path.name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_no_module_imports_anothers_private_name():
    imports = (node for _, node in NODES if isinstance(node, ast.ImportFrom) and node.module.startswith("lsmodels"))
    assert [alias.name for node in imports for alias in node.names if alias.name.startswith("_")] == []


def test_every_module_says_what_it_is_for():
    assert [path.name for path, node in NODES if isinstance(node, ast.Module) and not ast.get_docstring(node)] == []
