"""A node's TOML config: its schema, how it and its secrets are loaded, and how it is validated."""

from service.config.load import load_config
from service.config.schema import Config

__all__ = ["Config", "load_config"]
