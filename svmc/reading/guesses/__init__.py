"""Telling totals, codes and statistics from the parts, and groups from the units."""
