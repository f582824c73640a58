"""The types that hold data: sites, designs and observations."""
