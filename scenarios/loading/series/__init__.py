"""Tariff and forecast files: their column, its unit, and its rows on the clock of the run."""
