"""The terms of the balance, one to a module. `registry.py` lists them."""
