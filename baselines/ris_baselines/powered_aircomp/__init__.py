"""The solvers of wireless-powered AirComp."""
