"""Speed, memory and accuracy, each measured beside its peer. `make bench` runs them all."""
