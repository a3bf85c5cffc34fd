"""Survey configs: the schema, and loading with errors that a person can act on."""
