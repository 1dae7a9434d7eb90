"""A digital twin and hardware-in-the-loop testbed for drinking-water networks."""
