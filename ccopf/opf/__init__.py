"""The dispatch of one period: its problem, the engine that solves it, its risk and its result."""
