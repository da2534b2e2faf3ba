"""Draws to and from ArviZ containers."""
