"""Scenario files, checked whole and turned into frozen dataclasses."""
