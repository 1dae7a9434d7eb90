"""The mixed-integer linear model of the hydraulics."""
