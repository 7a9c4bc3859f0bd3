"""Converts what an earlier release stored to today's layouts, by field name."""
