"""`sample_shedding`: its workers, its checkpoints and its statistics."""
