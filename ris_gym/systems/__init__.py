"""The physical systems: their parameters, instances, designs and costs."""
