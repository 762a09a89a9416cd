"""The scales of what agents observe, which tasks and kernels share."""

LIMIT = 10.0
"""Every observed number is clipped to ±LIMIT."""

LOG_SCALE = 4.0
"""A scale is observed as its natural logarithm over this."""

NEGLIGIBLE = 1e-12
"""A gradient with a smaller RMS is rounding noise, and is not blown up to order one."""
