"""The compiled part of dcza-rank. Every constant and function that a kernel uses must live in this folder."""

from learner_core.kernel import folder_kernels

compiled = folder_kernels(__name__)
inlined = folder_kernels(__name__, inline=True)
"""For those called in a loop. A call copies each array's description, which can cost more than its work."""
