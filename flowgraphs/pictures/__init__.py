"""Pictures of runs, designs and graphs. Importing a module of this package loads Matplotlib."""
