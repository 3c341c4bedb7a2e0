"""Long work in chunks: here, on all cores or on a cluster, and kept on disk to resume."""
