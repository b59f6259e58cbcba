"""A table that is ready to print.

`build` reads the call. `choices` says which statistics each item shows. `estimation` gathers their
numbers, with `counts` and `comparisons`, as the `content`. `arrangement` makes a `layout` of that,
with `labels`, `digits` and `notes`. Then `text`, `markup`, `latex` or `excel` writes the layout.
"""
