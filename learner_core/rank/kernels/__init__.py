"""The compiled part of dcza-rank. Every constant and function that a kernel uses must live in this folder."""

from learner_core.kernel import folder_kernels

compiled = folder_kernels(__name__)
