"""The solvers of the mmWave uplink."""
