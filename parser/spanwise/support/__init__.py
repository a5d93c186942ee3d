"""Helpers that know nothing about parsing."""
