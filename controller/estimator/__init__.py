"""What the controller makes of its tags: the state, and a model that agrees with them."""
