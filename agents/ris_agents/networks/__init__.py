"""The networks that agents are made of."""
