"""The logic of the plant itself: its command tags, watchdog and interlocks."""
