"""Where the bundled crane files, scenes and cases are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def config_path(name: str) -> Path:
    """The path of a bundled file, such as "crane.yaml" or "scenes/truck.yaml"."""
    installed = _PACKAGE / "config"
    return (installed if (installed / "crane.yaml").is_file() else _PACKAGE.parent / "config") / name
