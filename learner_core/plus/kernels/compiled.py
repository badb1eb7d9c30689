"""The decorator for this folder's kernels."""

from learner_core.kernel import folder_kernels

compiled = folder_kernels(__package__)
