"""`Diffusion` and its least action: for one site, and shared among all of them."""
