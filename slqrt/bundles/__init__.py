"""Bundles: a compiled controller with its task, which runs with no compiler and no CasADi."""
