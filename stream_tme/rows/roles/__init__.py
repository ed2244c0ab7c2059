"""What each field of a stream is: decided once from its first records, whatever their format.

`sample` looks at a field's first cells, `finding` picks the time among them and `judging` gives
the others their roles. `roles` keeps the result, `reading` applies it and `account` tells of it.
"""
