"""An experiment: its file, running it, and scoring it."""
