"""What everything else stands on: errors, notes, progress, time limits and the base of results."""
