"""Builds the extensions that do not depend on a problem. The solver itself is compiled per problem, on first use."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["slqrt*", "firmware_bridge*"]), "slqrt.configs"],
    package_dir={"slqrt.configs": "configs"},
    package_data={"": ["*.pyx", "*.pxd", "*.pyi", "*.h", "*.toml", "*.urdf", "py.typed"]},
)
