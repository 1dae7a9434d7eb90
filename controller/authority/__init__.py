"""Who commands what: when control is taken, and when it is handed back."""
