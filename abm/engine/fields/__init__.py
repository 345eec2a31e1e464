"""What organisms meet in the mean, on a grid in log weight, and the rates that follow."""
