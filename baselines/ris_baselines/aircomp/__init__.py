"""The solvers of AirComp, with and without a surface."""
