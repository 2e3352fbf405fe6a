"""The public functions. `make generate` writes their signatures from the declared options."""
