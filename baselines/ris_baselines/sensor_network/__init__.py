"""The solvers of the sensor network."""
