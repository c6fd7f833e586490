"""Summaries, tables, figures and animations of what a controller did."""
