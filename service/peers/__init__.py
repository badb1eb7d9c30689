"""Cooperation between nodes: signed messages, calling and answering peers, delivering outcomes, and reconciling."""
