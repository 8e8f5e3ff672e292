"""Constructor arguments: kept for saving, checked, and made into parts."""
