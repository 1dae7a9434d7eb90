"""The "real" system: EPANET under a simpy clock, seen only through its tags."""
