"""One module a step, named as the step, whose `figures` shows what it did."""
