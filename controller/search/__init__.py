"""The planning problem, its judge, and the searches that need neither Pyomo nor DEAP."""
