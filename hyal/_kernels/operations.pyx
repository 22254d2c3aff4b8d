"""The operations of a traced graph, as a Python enum. They are listed in operations.pxd."""
