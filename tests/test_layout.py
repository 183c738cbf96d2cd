import ast
from pathlib import Path

import bayesdeg as bd

ORDER = [
    "data",
    "processes",
    "passage",
    "models",
    "inference",
    "prognosis",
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
