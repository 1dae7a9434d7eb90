"""The network as a model: EPANET, units, tariff, limits, schedules and tag names."""
