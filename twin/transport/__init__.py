"""Chlorine carried by known flows, as one sparse linear system over places and time steps."""
