import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bayesdeg as bd

ORDER = [
    "data",
    "standards",
    "processes",
    "passage",
    "models",
    "inference",
    "prognosis",
    "results",
    "fitting",
    "assessment",
    "cluster",
    "decisions",
    "report",
    "cli",
]


def test_each_folder_imports_only_those_above_it():
    package, wrong = Path(bd.__file__).parent, []
    for rank, folder in enumerate(ORDER):
        for path in (package / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
                if parts[:1] == ["bayesdeg"] and set(parts[1:2]) & set(ORDER[rank + 1 :]):
                    wrong.append(f"{path.relative_to(package)} imports {node.module}")
    assert not wrong


def test_every_public_name_resolves():
    assert all(getattr(bd, name) is not None for name in bd.__all__)


def test_no_files_import_each_other_in_a_circle():
    package, imports = Path(bd.__file__).parent, {}
    paths = {".".join(path.relative_to(package.parent).with_suffix("").parts): path for path in package.rglob("*.py")}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        choices = [(f"{n.module}.{a.name}", n.module, f"{n.module}.__init__") for n in nodes for a in n.names]
        imports[name] = {next(filter(paths.get, choice), None) for choice in choices} - {
            None,
            name,
        }
    assert len(list(TopologicalSorter(imports).static_order())) == len(paths)
