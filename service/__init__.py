"""The REST service around the deeprest library. Its Python names are not public."""
