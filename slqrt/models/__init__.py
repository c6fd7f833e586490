"""The bundled problems, and `Robot`, which turns a URDF file into CasADi expressions."""

from slqrt.models._robot import Robot

__all__ = ["Robot"]
