"""The benchmarks: `learning` (reward, against central learners), `speed`, and `paper_regret` (the paper's bounds)."""
