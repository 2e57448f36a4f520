"""Stands in for an output."""


def drain(spool, output="out"):
    entries = []
    while batch := spool.next_batch(output):
        entries += batch[0]
        spool.acknowledge(output, batch[1])
    return entries
