"""The parts of the solver benchmark: its processes, its runs and the judging of answers."""
