"""patsy is used only by the names that it exports, since its submodules may change between releases."""

import ast
from pathlib import Path

import patsy
import pytest

import lsmodels


def patsy_names(source):
    """Return the dotted names in patsy that some code imports, or reads as attributes of the package."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [alias for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    spellings = {alias.asname or alias.name for alias in imports if alias.name == "patsy"}
    names = {alias.name for alias in imports}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in spellings:
            names.add(f"patsy.{node.attr}")
    return {name for name in names if name.startswith("patsy.")}


def unexported(source):
    return patsy_names(source) - {f"patsy.{name}" for name in patsy.__all__}


def test_no_module_reaches_into_patsy():
    sources = {path: path.read_text(encoding="utf-8") for path in Path(lsmodels.__file__).parent.rglob("*.py")}
    sources = {path: source for path, source in sources.items() if "patsy" in source}
    assert any(map(patsy_names, sources.values()))
    assert {path: names for path, source in sources.items() if (names := unexported(source))} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import patsy.desc",
        "from patsy.desc import Term",
        "from patsy import desc",
        "import patsy as p; p.desc.Evaluator",
        "import patsy; patsy._private",
    ],
)
def test_each_way_of_reaching_in_is_noticed(source):
    assert unexported(source)
