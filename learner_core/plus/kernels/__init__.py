"""The compiled part of dcza-plus. Every constant and function that a kernel uses must live in this folder.

The rows of `learner_core.softmax` are the one exception.
"""
