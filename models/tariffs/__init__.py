"""What a grid connection is charged for. Each kind of charge is a `Charge`, and `Grid.charges` lists a grid's own."""
