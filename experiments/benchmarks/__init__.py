"""Speed and memory, as ratios measured in one run. Use a machine with nothing else to do."""
