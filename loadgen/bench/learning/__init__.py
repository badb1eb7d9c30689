"""The learning benchmark: our learners against central LinUCB and Vowpal Wabbit, on markets and tables."""
