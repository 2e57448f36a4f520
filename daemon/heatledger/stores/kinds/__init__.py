"""The kinds of store, one to a folder. `registry.py` lists them."""
