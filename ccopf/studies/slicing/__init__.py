"""The geometry behind `slice_regions`."""
