"""From a Problem to a loaded solver module: derivatives, C, the compiler and the cache."""
