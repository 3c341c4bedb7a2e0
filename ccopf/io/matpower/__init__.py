"""MATPOWER cases. A `.m` file is parsed and its simple statements followed; nothing is executed."""
