"""Channels: their container, their models and their files."""
