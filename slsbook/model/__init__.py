"""Uncertain systems, networks, polytopes and system responses."""
