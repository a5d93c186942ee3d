"""Configs, and the runs that they describe."""
