"""Builds `coopzoom-client` from the same files as the full distribution."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = ("coopzoom/__init__.py", "coopzoom/py.typed", "coopzoom/client")


class ClientSources(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An unpacked sdist holds the files itself. In a checkout they are one folder up.
        here = Path(self.root)
        root = here if (here / "PKG-INFO").exists() else here.parent
        build_data["force_include"] |= {str(root / path): path for path in SOURCES}
        if self.target_name == "wheel":
            build_data["extra_metadata"][str(root / "LICENSE")] = "LICENSE"
        else:
            build_data["force_include"][str(root / "LICENSE")] = "LICENSE"
