"""Growing linear and quadratic programs, whose every answer is checked."""
