"""How agents learn the problems."""
