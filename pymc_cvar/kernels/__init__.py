"""Compiled samplers: arrays in, arrays out."""
