"""The ready terms and the filters that a user gives as tables."""
