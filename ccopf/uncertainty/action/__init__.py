"""The least action of a `Diffusion`: for one site, and shared among all of them."""
