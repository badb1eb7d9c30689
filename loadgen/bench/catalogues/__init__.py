"""The catalogue benchmark: dcza-rank beside the usual recommenders, on the same visits."""
