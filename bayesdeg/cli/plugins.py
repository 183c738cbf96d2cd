"""Python files that define a user's own models."""

import importlib.util
import sys
from pathlib import Path

from bayesdeg.errors import ModelError


def import_plugins(paths: list[Path]) -> None:
    """Run each file, after which the models that it defines can be named and their fits loaded."""
    for path in paths:
        spec = importlib.util.spec_from_file_location(f"bayesdeg_plugin_{path.stem}", path)
        if not path.is_file() or spec is None or spec.loader is None:
            raise ModelError(f"There is no Python file {path}. Give --plugin the file that defines your model.")
        sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
