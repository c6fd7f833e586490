"""Fits a model's parameters to a recorded log."""
