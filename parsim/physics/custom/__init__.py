"""How a user's formula or Python function becomes machine code. `physics.functions` is the way in.

A formula is read by `expressions` and written as code by `vectors`. A Python function is copied by
`frozen`, identified by `meaning` and compiled by `faithful`. `loops` puts either in the same loop.
"""
