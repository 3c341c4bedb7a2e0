"""N-1: what can fail, and which lines each failure puts at risk. Dispatch and risk share it."""
