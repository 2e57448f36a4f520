"""The running daemon: it joins drivers, engine, spool and outputs."""
