"""The two-layer controller, and the planning methods of its upper layer."""
