"""The Allan family at all taus in one pass.

`plan` turns the request into a graph of simple nodes, `nodes` computes each kind, `rings` holds
their outputs, `graph` drives them, and `summary` turns their sums into the table.
"""
