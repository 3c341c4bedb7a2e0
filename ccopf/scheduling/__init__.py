"""Several periods, linked by storage and ramps. The name `ccopf.schedule` is the public call's."""
