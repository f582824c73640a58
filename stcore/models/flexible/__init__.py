"""The scale mixture with storms of many sizes, a slow part, and an R that need not reach every site."""
