"""An experiment: its file, running it, and scoring it."""

from twin.neighbours import share_opcua

# Plant processes and study workers begin here, and never import `hydroloop`.
share_opcua()
