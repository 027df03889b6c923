"""`make smoke`. `suite` questions a running Aegis from outside; `aws` makes a stack for it, and deletes that again."""
