"""The controller `tariff-rules`: level controls whose triggers follow the tariff."""
