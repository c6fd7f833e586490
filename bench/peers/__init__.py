"""slqrt, acados and Crocoddyl side by side."""
