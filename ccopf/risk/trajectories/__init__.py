"""The decay rates and the paths behind `most_likely_path`."""
