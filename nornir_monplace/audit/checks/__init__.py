"""One module for each check. `catalog.list_checks` collects the `CHECK` of every module."""
