"""The rules of the layout that import-linter cannot state."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import bslife
from bslife.families.base import Family

ROOT = Path(bslife.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text()
    for path in ROOT.rglob("*.py")
}


def nodes(source, kind):
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kind)]


def test_no_files_import_each_other_in_a_circle():
    imported = {
        module: {
            full if (full := f"{node.module}.{name.name}") in SOURCES else node.module
            for node in nodes(source, ast.ImportFrom)
            for name in node.names
        }
        for module, source in SOURCES.items()
    }
    assert set(TopologicalSorter(imported).static_order()) >= set(SOURCES)


def test_no_package_is_more_than_a_quarter_of_the_source():
    sizes = Counter()
    for module, source in SOURCES.items():
        sizes[tuple(module.split(".")[:2])] += source.count("\n")
    assert max(sizes.values()) <= sizes.total() / 4


def test_only_families_ask_which_family_they_have():
    def names(cls):
        return {cls.__name__}.union(*map(names, cls.__subclasses__()))

    families = names(Family) - {"Family"}
    for module, source in SOURCES.items():
        tests = [c for c in nodes(source, ast.Call) if getattr(c.func, "id", "") == "isinstance"]
        asked = {
            name.id
            for call in tests
            for name in ast.walk(call.args[1])
            if isinstance(name, ast.Name)
        }
        assert module.startswith("bslife.families") or not asked & families, module
