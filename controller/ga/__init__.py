"""The genetic algorithms: the paper's three, and the one inside `hybrid`."""
