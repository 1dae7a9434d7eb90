"""`hydroloop schema`."""


def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    from scenarios.results import to_json
    from scenarios.schema import scenario_schema

    print(to_json(scenario_schema()), end="")
