"""Python files that define a user's own models."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayesdeg.errors import ModelError

if TYPE_CHECKING:
    from bayesdeg.cluster.shipping import Script

PLUGINS: list["Script"] = []
"""Those of this command, which a cluster must run too."""


def import_plugins(paths: list[Path]) -> None:
    """Run each file, after which the models that it defines can be named and their fits loaded."""
    PLUGINS.clear()
    for path in paths:
        PLUGINS.append(_script(path))
        PLUGINS[-1].run()


def _script(path: Path) -> "Script":
    from bayesdeg.cluster.shipping import Script
    from bayesdeg.data.writing import expanded

    file = expanded(path)
    try:
        if file.suffix.lower() == ".py" and file.is_file():
            return Script(str(file.absolute()), file.read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read the plugin {path}: {error.strerror}. Check its permissions.") from error
    raise ModelError(f"There is no Python file {path}. Give --plugin the file that defines your model.")
