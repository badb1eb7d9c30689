"""The life of an event after its answer: feedback, and closing."""
