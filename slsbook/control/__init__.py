"""Inference, synthesis and the two algorithms. Nothing here sees the true plant."""
