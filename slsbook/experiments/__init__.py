"""Scenarios, the plant simulator and runs."""
