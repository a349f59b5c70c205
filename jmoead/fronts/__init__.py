"""Reads the fronts that other tools write, in two steps.

1. `sources.read_table` gives any file as a `Table` of cells. For text, `dialect` tells the
   separator and the decimal mark, `layout` finds the header and the table's edges, `text` checks
   the lines between, and in `parsed` pandas reads them. JSON and workbooks become such text first.
2. `front.read_front` makes a `Front` of it, with the objectives that `columns` chooses and the
   rows that `outcomes` lets count.

A laboratory's log takes the first step with `named` in place of `layout` and `text`.
"""
