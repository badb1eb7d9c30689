"""A recommender that learns online and cooperates."""

import importlib.util
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "AsyncClient",
    "Choice",
    "Client",
    "Estimate",
    "Learner",
    "NodeError",
    "NodeUnavailable",
    "Recommendation",
    "RecommendedItem",
    "Simulation",
    "__version__",
    "create_learner",
    "simulate",
]

# Each name's module is imported on first use, so that `import coopzoom` needs neither numpy nor numba.
_MODULES = {
    "AsyncClient": "client.asynchronous",
    "Client": "client.blocking",
    "NodeError": "client.errors",
    "NodeUnavailable": "client.errors",
    "Recommendation": "client.results",
    "RecommendedItem": "client.results",
    "Choice": "notebook.learner",
    "Estimate": "notebook.learner",
    "Learner": "notebook.learner",
    "create_learner": "notebook.learner",
    "Simulation": "notebook.network",
    "simulate": "notebook.network",
}

if TYPE_CHECKING:
    from coopzoom.client.asynchronous import AsyncClient
    from coopzoom.client.blocking import Client
    from coopzoom.client.errors import NodeError, NodeUnavailable
    from coopzoom.client.results import Recommendation, RecommendedItem
    from coopzoom.notebook.learner import Choice, Estimate, Learner, create_learner
    from coopzoom.notebook.network import Simulation, simulate
else:
    # The distribution coopzoom-client has this file and client/ only. There, `import *` and `help` skip the rest.
    if importlib.util.find_spec(f"{__name__}.notebook") is None:
        __all__ = [name for name in __all__ if not _MODULES.get(name, "").startswith("notebook.")]

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name not in __all__:
            raise ImportError(
                f"coopzoom.{name} needs the full coopzoom distribution, and only coopzoom-client is installed. "
                "Install the repository's root: `pip install .` in a checkout, or its git URL without #subdirectory."
            )
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
