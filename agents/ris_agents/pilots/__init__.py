"""Networks for the pilots task, and the simulator through which they are trained."""
